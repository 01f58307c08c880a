#include "control/webrtc/dtls/flight.h"

#include <stdlib.h>

#include "rtp/bytes.h"

#define LENGTH_AT 1
#define SEQUENCE_AT 4
#define OFFSET_AT 6
#define FRAGMENT_LENGTH_AT 9
#define EMPTY_CERTIFICATE_LEN 3
#define COOKIE_AT 3

#define TYPE(name) (1U << SSL3_MT_##name)

/* The types that each place of a flight may have. Only ECDHE suites are ever agreed. */
static const uint32_t types[][TH_DTLS_FLIGHT_MAX] = {
    [TH_DTLS_CLIENT_HELLO] = {TYPE(CLIENT_HELLO)},
    [TH_DTLS_SERVER_FLIGHT] = {TYPE(SERVER_HELLO) | 1U << DTLS1_MT_HELLO_VERIFY_REQUEST,
                               TYPE(CERTIFICATE), TYPE(SERVER_KEY_EXCHANGE),
                               TYPE(CERTIFICATE_REQUEST) | TYPE(SERVER_DONE), TYPE(SERVER_DONE)},
    [TH_DTLS_CLIENT_FLIGHT] = {TYPE(CERTIFICATE), TYPE(CLIENT_KEY_EXCHANGE),
                               TYPE(CERTIFICATE_VERIFY)},
};

static size_t load24(const uint8_t *at)
{
    return (size_t)at[0] << 16 | th_load16(at + 1);
}

static void store24(uint8_t *at, size_t value)
{
    at[0] = (uint8_t)(value >> 16);
    th_store16(at + 1, (uint16_t)value);
}

static void forget_from(struct th_dtls_flight *flight, size_t place)
{
    for (; place < TH_DTLS_FLIGHT_MAX; place++) {
        free(flight->messages[place].bytes);
        flight->messages[place] = (struct th_dtls_message){0};
    }
}

void th_dtls_flight_reset(struct th_dtls_flight *flight, enum th_dtls_flight_kind kind,
                          uint16_t first)
{
    forget_from(flight, 0);
    flight->kind = kind;
    flight->first = first;
}

static bool begin_message(struct th_dtls_message *message, const uint8_t *header, size_t len)
{
    uint8_t *bytes = calloc(1, TH_DTLS_MESSAGE_HEADER_LEN + 2 * len);
    if (!bytes)
        return false;
    memcpy(bytes, header, OFFSET_AT);
    store24(bytes + FRAGMENT_LENGTH_AT, len);
    free(message->bytes);
    *message = (struct th_dtls_message){.bytes = bytes, .len = len, .missing = len};
    return true;
}

static bool add_fragment(struct th_dtls_flight *flight, const uint8_t *header, size_t len)
{
    uint8_t type = header[0];
    size_t place = (uint16_t)(th_load16(header + SEQUENCE_AT) - flight->first);
    size_t total = load24(header + LENGTH_AT);
    size_t offset = load24(header + OFFSET_AT);
    if (place >= TH_DTLS_FLIGHT_MAX || type >= 32 || !(types[flight->kind][place] >> type & 1) ||
        total > TH_DTLS_MESSAGE_MAX || offset + len > total ||
        (total == 0) != (type == SSL3_MT_SERVER_DONE))
        return false;
    struct th_dtls_message *message = &flight->messages[place];
    if ((!message->bytes || memcmp(message->bytes, header, OFFSET_AT) != 0) &&
        !begin_message(message, header, total))
        return false;

    const uint8_t *data = header + TH_DTLS_MESSAGE_HEADER_LEN;
    uint8_t *body = message->bytes + TH_DTLS_MESSAGE_HEADER_LEN;
    uint8_t *present = body + total;
    bool changed = false;
    for (size_t i = 0, at = offset; i < len; i++, at++) {
        changed |= !present[at] || body[at] != data[i];
        message->missing -= !present[at];
        present[at] = true;
        body[at] = data[i];
    }
    /* What follows a server's signature is unsigned, so it counts only if it also arrives later. */
    if (changed && type == SSL3_MT_SERVER_KEY_EXCHANGE)
        forget_from(flight, place + 1);
    return true;
}

bool th_dtls_flight_add(struct th_dtls_flight *flight, const struct th_dtls_record *record)
{
    bool taken = false;
    for (size_t at = 0; record->len - at >= TH_DTLS_MESSAGE_HEADER_LEN;) {
        const uint8_t *header = record->body + at;
        size_t len = load24(header + FRAGMENT_LENGTH_AT);
        at += TH_DTLS_MESSAGE_HEADER_LEN + len;
        if (at > record->len)
            break;
        taken |= add_fragment(flight, header, len);
    }
    return taken;
}

static bool is_whole(const struct th_dtls_message *message)
{
    return message->bytes && !message->missing;
}

size_t th_dtls_flight_count(const struct th_dtls_flight *flight)
{
    const struct th_dtls_message *messages = flight->messages;
    for (size_t i = 0; i < TH_DTLS_FLIGHT_MAX && is_whole(&messages[i]); i++) {
        switch (messages[i].bytes[0]) {
        case DTLS1_MT_HELLO_VERIFY_REQUEST:
            return 0;
        case SSL3_MT_CLIENT_HELLO:
        case SSL3_MT_SERVER_DONE:
        case SSL3_MT_CERTIFICATE_VERIFY:
            return i + 1;
        case SSL3_MT_CLIENT_KEY_EXCHANGE:
            /* A client without a certificate has nothing to sign with. */
            if (messages[0].len == EMPTY_CERTIFICATE_LEN)
                return i + 1;
            break;
        default:
            break;
        }
    }
    return 0;
}

bool th_dtls_flight_has_cookie(const struct th_dtls_flight *flight)
{
    const struct th_dtls_message *message = &flight->messages[0];
    if (!is_whole(message) || message->bytes[0] != DTLS1_MT_HELLO_VERIFY_REQUEST ||
        message->len <= COOKIE_AT)
        return false;
    const uint8_t *body = th_dtls_message_body(message);
    return body[0] == DTLS1_VERSION_MAJOR && body[COOKIE_AT - 1] == message->len - COOKIE_AT;
}

bool th_dtls_flight_write(const struct th_dtls_flight *flight, size_t count, BIO *transcript)
{
    for (size_t i = 0; i < count; i++) {
        int len = (int)(TH_DTLS_MESSAGE_HEADER_LEN + flight->messages[i].len);
        if (BIO_write(transcript, flight->messages[i].bytes, len) != len)
            return false;
    }
    return true;
}

void th_dtls_message_fragment(uint8_t *out, const struct th_dtls_message *message, size_t offset,
                              size_t len)
{
    memcpy(out, message->bytes, OFFSET_AT);
    store24(out + OFFSET_AT, offset);
    store24(out + FRAGMENT_LENGTH_AT, len);
    memcpy(out + TH_DTLS_MESSAGE_HEADER_LEN, th_dtls_message_body(message) + offset, len);
}
