#include <arpa/inet.h>
#include <inttypes.h>
#include <openssl/evp.h>
#include <stdio.h>
#include <stdlib.h>

#include "sdp/writer.h"

static void fail(struct th_sdp_writer *writer, int status, const char *cause)
{
    if (writer && writer->status == 0) {
        writer->status = status;
        th_sdp_report(&writer->error, writer->lines + 1, "%s", cause);
    }
}

static void release_text(struct th_sdp_writer *writer)
{
    if (writer->text)
        explicit_bzero(writer->text, writer->size);
    free(writer->text);
}

/*
 * Makes room for `len` bytes and a terminator. realloc() is avoided, since it would leave keys
 * behind in freed memory.
 */
static bool reserve(struct th_sdp_writer *writer, size_t len)
{
    if (!writer || writer->status != 0)
        return false;
    if (len > TH_SDP_TEXT_MAX - writer->len) {
        fail(writer, -E2BIG, "the description is too long");
        return false;
    }
    if (writer->len + len < writer->size)
        return true;
    size_t size = 2 * (writer->len + len) + 1;
    char *text = malloc(size);
    if (!text) {
        fail(writer, -ENOMEM, "out of memory");
        return false;
    }
    if (writer->text)
        memcpy(text, writer->text, writer->len);
    release_text(writer);
    writer->text = text;
    writer->size = size;
    return true;
}

static __attribute__((format(printf, 2, 0))) void put_list(struct th_sdp_writer *writer,
                                                           const char *format, va_list arguments)
{
    if (!format) {
        fail(writer, -EINVAL, "the format is NULL");
        return;
    }
    va_list copy;
    va_copy(copy, arguments);
    size_t len = (size_t)vsnprintf(NULL, 0, format, copy);
    va_end(copy);
    if (!reserve(writer, len))
        return;
    char *piece = writer->text + writer->len;
    (void)vsnprintf(piece, len + 1, format, arguments);
    writer->len += len;
    /* The parser refuses other control characters, but would take these for the end of a line. */
    if (strpbrk(piece, "\r\n"))
        fail(writer, -EINVAL, "a value holds a line break");
}

static __attribute__((format(printf, 2, 3))) void put(struct th_sdp_writer *writer,
                                                      const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    put_list(writer, format, arguments);
    va_end(arguments);
}

static void end_line(struct th_sdp_writer *writer)
{
    if (!reserve(writer, 2))
        return;
    writer->text[writer->len++] = '\r';
    writer->text[writer->len++] = '\n';
    writer->lines++;
}

#define put_line(writer, ...) (put(writer, __VA_ARGS__), end_line(writer))

struct th_sdp_writer *th_sdp_writer_new(const char *address, uint64_t session_id, uint64_t version)
{
    struct th_sdp_writer *writer = calloc(1, sizeof(*writer));
    struct in6_addr binary;
    bool ipv6 = strchr(address, ':') != NULL;
    put_line(writer, "v=0");
    if (inet_pton(ipv6 ? AF_INET6 : AF_INET, address, &binary) != 1)
        fail(writer, -EINVAL, "the address is neither IPv4 nor IPv6");
    put_line(writer, "o=- %" PRIu64 " %" PRIu64 " IN IP%d %s", session_id, version, ipv6 ? 6 : 4,
             address);
    put_line(writer, "s=-");
    put_line(writer, "c=IN IP%d %s", ipv6 ? 6 : 4, address);
    put_line(writer, "t=0 0");
    return writer;
}

void th_sdp_add_media(struct th_sdp_writer *writer, const char *kind, uint16_t port,
                      const char *protocol, const uint8_t *payload_types, size_t count)
{
    put(writer, "m=%s %u %s", kind, port, protocol);
    for (size_t i = 0; i < count; i++)
        put(writer, " %u", payload_types[i]);
    end_line(writer);
}

void th_sdp_reject_media(struct th_sdp_writer *writer, const struct th_sdp_media *offered)
{
    put_line(writer, "m=%s 0 %s %s", offered->kind, offered->protocol, offered->formats);
    if (offered->mid)
        put_line(writer, "a=mid:%s", offered->mid);
}

void th_sdp_add_attribute(struct th_sdp_writer *writer, const char *format, ...)
{
    put(writer, "a=");
    va_list arguments;
    va_start(arguments, format);
    put_list(writer, format, arguments);
    va_end(arguments);
    end_line(writer);
}

void th_sdp_add_direction(struct th_sdp_writer *writer, enum th_sdp_direction direction)
{
    put_line(writer, "a=%s", th_sdp_directions[direction & TH_SDP_SENDRECV]);
}

void th_sdp_add_codec(struct th_sdp_writer *writer, uint8_t payload_type, const char *name,
                      uint32_t clock_rate, unsigned channels, const char *fmtp, unsigned feedback)
{
    put(writer, "a=rtpmap:%u %s/%" PRIu32, payload_type, name ? name : "", clock_rate);
    if (channels)
        put(writer, "/%u", channels);
    end_line(writer);
    for (size_t bit = 0; bit < TH_SDP_COUNT(th_sdp_feedbacks); bit++) {
        if (feedback >> bit & 1)
            put_line(writer, "a=rtcp-fb:%u %s", payload_type, th_sdp_feedbacks[bit]);
    }
    if (fmtp)
        put_line(writer, "a=fmtp:%u %s", payload_type, fmtp);
}

void th_sdp_add_rtx(struct th_sdp_writer *writer, uint8_t payload_type, uint8_t apt,
                    uint32_t clock_rate)
{
    th_sdp_add_codec(writer, payload_type, "rtx", clock_rate, 0, NULL, 0);
    put_line(writer, "a=fmtp:%u apt=%u", payload_type, apt);
}

void th_sdp_add_extension(struct th_sdp_writer *writer, uint8_t id, enum th_sdp_direction direction,
                          bool encrypted, const char *uri, const char *attributes)
{
    put(writer, "a=extmap:%u", id);
    if (direction != TH_SDP_SENDRECV)
        put(writer, "/%s", th_sdp_directions[direction & TH_SDP_SENDRECV]);
    put(writer, "%s %s", encrypted ? " " TH_SDP_URI_ENCRYPT : "", uri);
    if (attributes)
        put(writer, " %s", attributes);
    end_line(writer);
}

void th_sdp_add_crypto(struct th_sdp_writer *writer, uint32_t tag, enum th_suite suite,
                       const uint8_t *key, size_t key_len)
{
    if (!th_suite_name(suite) || !th_sdp_key_fits(suite, key_len)) {
        fail(writer, -EINVAL, "a=crypto: the key's length does not fit the suite");
        return;
    }
    char base64[TH_SDP_BASE64_LEN(TH_SDP_KEY_MAX) + 1];
    EVP_EncodeBlock((uint8_t *)base64, key, (int)key_len);
    put_line(writer, "a=crypto:%" PRIu32 " %s inline:%s", tag, th_suite_name(suite), base64);
    explicit_bzero(base64, sizeof(base64));
}

void th_sdp_add_source(struct th_sdp_writer *writer, uint32_t ssrc, const char *cname)
{
    put_line(writer, "a=ssrc:%" PRIu32 " cname:%s", ssrc, cname);
}

void th_sdp_add_source_group(struct th_sdp_writer *writer, const char *semantics,
                             const uint32_t *ssrcs, size_t count)
{
    put(writer, "a=ssrc-group:%s", semantics);
    for (size_t i = 0; i < count; i++)
        put(writer, " %" PRIu32, ssrcs[i]);
    end_line(writer);
}

void th_sdp_add_fingerprint(struct th_sdp_writer *writer, const char *algorithm,
                            const uint8_t *digest, size_t len)
{
    put(writer, "a=fingerprint:%s", algorithm);
    for (size_t i = 0; i < len; i++)
        put(writer, "%c%02X", i ? ':' : ' ', digest[i]);
    end_line(writer);
}

int th_sdp_finish(struct th_sdp_writer *writer, struct th_sdp **sdp, struct th_sdp_error *error)
{
    *sdp = NULL;
    if (!writer) {
        th_sdp_report(error, 0, "out of memory");
        return -ENOMEM;
    }
    int status = writer->status;
    if (status == 0)
        status = th_sdp_parse_strict(sdp, writer->text, writer->len, error);
    else if (error)
        *error = writer->error;
    release_text(writer);
    free(writer);
    return status;
}
