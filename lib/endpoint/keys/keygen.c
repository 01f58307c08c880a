#include "endpoint/keys/keygen.h"

#include <fcntl.h>
#include <limits.h>
#include <openssl/evp.h>
#include <openssl/rand.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "endpoint/keys/keyfile.h"
#include "rtp/elements.h"
#include "srtp/profile.h"
#include "text/message.h"

/* The same header extensions, as an endpoint and as the relay are told them. */
#define EXTENSIONS_OPTION "--extensions 1=transport-cc,2=frame-marking,3=dependency-descriptor"
#define EXTENSIONS_MEMBER                                                                      \
    "  \"extensions\": {\n    \"1\": \"" TH_URI_TWCC "\",\n    \"2\": \"" TH_URI_FRAME_MARKING \
    "\",\n    \"3\": \"" TH_URI_DEPENDENCY "\"\n  },\n"

/* `rtcp_ssrc` is NULL for all but a send key. */
static bool draw(char text[TH_KEYGEN_KEY_TEXT_SIZE], size_t len, uint32_t *rtcp_ssrc)
{
    struct th_file_key key = {.len = len};
    bool ok = RAND_priv_bytes(key.bytes, (int)len) == 1;
    EVP_EncodeBlock((uint8_t *)text, key.bytes, (int)len);
    if (rtcp_ssrc)
        *rtcp_ssrc = th_load32(th_rtcp_identity(th_key_id(key.bytes, len)).bytes);
    explicit_bzero(&key, sizeof(key));
    return ok;
}

static bool draw_keys(struct th_keygen_call *call)
{
    size_t len = th_suite_master_len(call->suite);
    bool ok = draw(call->ekt_key, th_profile(call->suite)->key_len, NULL) &&
              draw(call->ekt_salt, TH_EKT_SALT_LEN, NULL);
    for (struct th_keygen_member *m = call->members; m < call->members + call->member_count; m++)
        ok = ok && draw(m->send_key, len, &m->rtcp_ssrc) && draw(m->receive_key, len, NULL) &&
             draw(m->inner_key, len, NULL);
    return ok || th_refuse("OpenSSL has no random numbers");
}

static void print_options(FILE *file, const struct th_keygen_call *call,
                          const struct th_keygen_member *member)
{
    fputs("# Its endpoint needs --codec, and these options:\n# " EXTENSIONS_OPTION, file);
    for (size_t i = 0; i < call->stream_count; i++) {
        const struct th_keygen_stream *stream = &call->streams[i];
        if (stream->sender != member && !stream->audio)
            fprintf(file, "%s%u", stream->layer ? "+" : " --layers ", stream->ssrc);
    }
    fputc('\n', file);
}

static void print_participant(FILE *file, const struct th_keygen_call *call,
                              const struct th_keygen_member *member)
{
    fprintf(file, "# The keys of %s, for twinhop endpoint. Never give this file to the relay.\n",
            member->name);
    if (call->adaptive)
        print_options(file, call, member);
    fprintf(file, "suite: %s\nsend_key: %s\nreceive_key: %s\n", th_suite_name(call->suite),
            member->send_key, member->receive_key);
    if (call->ekt) {
        fprintf(file, "ekt_key: %s\nekt_salt: %s\nekt_spi: 1\n", call->ekt_key, call->ekt_salt);
    } else if (th_suite_is_double(call->suite)) {
        fprintf(file, "inner_key: %s\n", member->inner_key);
        for (size_t i = 0; i < call->stream_count; i++) {
            const struct th_keygen_member *sender = call->streams[i].sender;
            if (sender != member)
                fprintf(file, "inner_key.%u: %s # %s\n", call->streams[i].ssrc, sender->inner_key,
                        sender->name);
        }
    }
}

static void print_relay(FILE *file, const struct th_keygen_call *call,
                        const struct th_keygen_member *member)
{
    fprintf(file, "{\n  \"suite\": \"%s\",\n  \"rx_key\": \"%s\",\n  \"tx_key\": \"%s\",\n%s",
            th_suite_name(call->suite), member->send_key, member->receive_key,
            call->ekt ? "  \"ekt\": true,\n" : "");
    if (call->adaptive)
        fputs("  \"adaptive\": true,\n" EXTENSIONS_MEMBER, file);
    fprintf(file, "  \"rtcp_ssrc\": %u,\n  \"publish\": [", member->rtcp_ssrc);
    const char *separator = "";
    unsigned group = 0;
    for (size_t i = 0; i < call->stream_count; i++) {
        const struct th_keygen_stream *stream = &call->streams[i];
        if (stream->sender != member)
            continue;
        /* The relay keeps packets for NACKs by default only if they are video. */
        fprintf(file, "%s{\"ssrc\": %u, \"kind\": %s", separator, stream->ssrc,
                stream->audio ? "\"audio\", \"nack\": true" : "\"video\"");
        if (stream->layer_count > 1) {
            fprintf(file, ", \"simulcast\": {\"group\": %u, \"layer\": %u}", group, stream->layer);
            group += stream->layer + 1 == stream->layer_count;
        }
        fputc('}', file);
        separator = ", ";
    }
    fputs("]\n}\n", file);
}

/* Each member has two file numbers: the even one is its key file, and the odd one the relay's. */
static bool name_file(const struct th_keygen_call *call, size_t number, char path[PATH_MAX])
{
    return snprintf(path, PATH_MAX, "%s/%s.%s", call->directory, call->members[number / 2].name,
                    number % 2 ? "relay.json" : "keys") < PATH_MAX ||
           th_refuse("the path of --out is too long");
}

static bool write_file(const struct th_keygen_call *call, size_t number)
{
    char path[PATH_MAX];
    if (!name_file(call, number, path))
        return false;
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    FILE *file = fd < 0 ? NULL : fdopen(fd, "w");
    bool ok = file != NULL;
    if (file) {
        char buffer[BUFSIZ];
        setvbuf(file, buffer, _IOFBF, sizeof(buffer));
        (number % 2 ? print_relay : print_participant)(file, call, &call->members[number / 2]);
        ok = !ferror(file);
        ok &= fclose(file) == 0;
        explicit_bzero(buffer, sizeof(buffer));
    }
    if (!ok)
        warn("cannot create %s", path);
    if (!ok && fd >= 0)
        unlink(path);
    return ok;
}

/* Writes every file or none, since half of a call's keys are of no use. */
static bool write_files(const struct th_keygen_call *call, FILE *listing)
{
    mkdir(call->directory, 0700); /* any failure that matters shows at the first file */
    size_t written = 0;
    while (written < 2 * call->member_count && write_file(call, written))
        written++;
    bool ok = written == 2 * call->member_count;
    char path[PATH_MAX];
    for (size_t i = 0; i < written && name_file(call, i, path); i++) {
        if (ok)
            fprintf(listing, "%s\n", path);
        else
            unlink(path);
    }
    return ok;
}

bool th_keygen(struct th_keygen_call *call, FILE *listing)
{
    return draw_keys(call) && write_files(call, listing);
}
