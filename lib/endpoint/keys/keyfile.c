#include "endpoint/keys/keyfile.h"

#include <errno.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "text/decode.h"
#include "text/kind.h"
#include "text/scan.h"

#define FILE_MAX (256 << 10)
#define STATE_MAGIC "twinhop endpoint state"
#define STREAM_PREFIX "inner_key."

static char *trim(char *text, const char *unwanted)
{
    text += strspn(text, unwanted);
    size_t len = strlen(text);
    while (len > 0 && strchr(unwanted, text[len - 1]))
        text[--len] = '\0';
    return text;
}

static const char *decode(struct th_file_key *key, const char *text)
{
    if (key->len)
        return "this key is given twice";
    th_scan_word(&text, "inline:");
    size_t digits = strcspn(text, "=");
    size_t len = digits * 3 / 4;
    if (len > sizeof(key->bytes))
        return "this key is too long";

    /* Padding is optional, so whole groups are made up with the digit for zero. */
    uint8_t groups[sizeof(key->bytes) / 3 * 4 + 4];
    uint8_t bytes[sizeof(groups)];
    memset(groups, 'A', sizeof(groups));
    memcpy(groups, text, digits);
    bool ok = len > 0 && !text[digits + strspn(text + digits, "=")] &&
              EVP_DecodeBlock(bytes, groups, sizeof(groups)) > 0;
    if (ok)
        memcpy(key->bytes, bytes, key->len = len);
    explicit_bzero(groups, sizeof(groups));
    explicit_bzero(bytes, sizeof(bytes));
    return ok ? NULL : "this key is not base64";
}

static const char *take_stream_key(struct th_keyfile *keys, const char *name, const char *value)
{
    uint32_t ssrc = 0;
    if (!th_scan_whole(name, 0, UINT32_MAX, &ssrc))
        return "an SSRC must follow \"" STREAM_PREFIX "\"";
    size_t i = 0;
    while (i < keys->stream_count && keys->streams[i].ssrc != ssrc)
        i++;
    if (i == TH_STREAMS_DEFAULT)
        return "more than 1024 streams have keys";
    keys->stream_count += i == keys->stream_count;
    keys->streams[i].ssrc = ssrc;
    return decode(&keys->streams[i].key, value);
}

static const char *take_line(struct th_keyfile *keys, char *line)
{
    line[strcspn(line, "#")] = '\0';
    const char *name = trim(strsep(&line, ":"), " \t\r");
    if (!line)
        return *name ? "expected \"name: value\"" : NULL;
    const char *value = trim(line, " \t\r\"'");

    const struct {
        const char *name;
        struct th_file_key *key;
    } named[] = {{"send_key", &keys->send},
                 {"receive_key", &keys->receive},
                 {"inner_key", &keys->inner},
                 {"ekt_key", &keys->ekt},
                 {"ekt_salt", &keys->ekt_salt}};
    for (size_t i = 0; i < sizeof(named) / sizeof(named[0]); i++)
        if (strcmp(name, named[i].name) == 0)
            return decode(named[i].key, value);
    if (th_scan_word(&name, STREAM_PREFIX))
        return take_stream_key(keys, name, value);
    if (strcmp(name, "ekt_spi") == 0)
        return th_scan_whole(value, 0, UINT16_MAX, &keys->ekt_spi) ? NULL
                                                                   : "ekt_spi is from 0 to 65535";
    if (strcmp(name, "suite") == 0)
        return (keys->suite = th_suite_from_name(value)) ? NULL : "unknown suite";
    return "unknown name; a participant's file has suite, send_key, receive_key, inner_key, "
           "inner_key.SSRC, ekt_key, ekt_salt and ekt_spi";
}

static bool check_len(const char *path, const char *name, const struct th_file_key *key, size_t len)
{
    if (key->len == 0)
        return th_refuse("%s: %s is missing", path, name);
    return key->len == len ||
           th_refuse("%s: %s holds %zu bytes, but must hold %zu", path, name, key->len, len);
}

static bool same(const struct th_file_key *a, const struct th_file_key *b)
{
    return a->len == b->len && CRYPTO_memcmp(a->bytes, b->bytes, a->len) == 0;
}

static bool check_inner(const char *path, const struct th_keyfile *keys, const char *name,
                        const struct th_file_key *key)
{
    if (same(key, &keys->send) || same(key, &keys->receive))
        return th_refuse("%s: %s is also a hop key, which the relay knows", path, name);
    return check_len(path, name, key, keys->send.len);
}

static bool check(const char *path, const struct th_keyfile *keys)
{
    size_t len = th_suite_master_len(keys->suite);
    if (len == 0)
        return th_refuse("%s: suite is missing", path);
    if (!check_len(path, "send_key", &keys->send, len) ||
        !check_len(path, "receive_key", &keys->receive, len))
        return false;
    if (same(&keys->send, &keys->receive))
        return th_refuse("%s: send_key and receive_key must differ", path);

    bool ekt = keys->ekt.len || keys->ekt_salt.len;
    bool end_to_end = ekt || keys->inner.len || keys->stream_count;
    if (end_to_end != th_suite_is_double(keys->suite))
        return th_refuse(end_to_end ? "%s: inner keys and EKT need a double suite"
                                    : "%s: a double suite needs an inner key or an EKT key",
                         path);
    if (ekt && keys->inner.len)
        return th_refuse("%s: with EKT each run draws its own inner key; remove inner_key", path);
    if (ekt && !(check_len(path, "ekt_key", &keys->ekt, keys->ekt.len > 16 ? 32 : 16) &&
                 check_len(path, "ekt_salt", &keys->ekt_salt, TH_EKT_SALT_LEN)))
        return false;
    for (size_t i = 0; i < keys->stream_count; i++)
        if (!check_inner(path, keys, "an inner_key.SSRC", &keys->streams[i].key))
            return false;
    return !keys->inner.len || check_inner(path, keys, "inner_key", &keys->inner);
}

static bool parse(const char *path, char *text, struct th_keyfile *keys)
{
    for (unsigned number = 1; text; number++) {
        const char *reason = take_line(keys, strsep(&text, "\n"));
        if (reason)
            return th_refuse("%s:%u: %s", path, number, reason);
    }
    return check(path, keys);
}

/* This avoids stdio, whose buffer would keep a copy of the keys. */
static bool load(const char *name, int fd, struct th_buffer *text)
{
    char chunk[4096];
    ssize_t got = 0;
    while (text->len <= FILE_MAX && (got = read(fd, chunk, sizeof(chunk))) > 0)
        th_buffer_append(text, chunk, (size_t)got);
    explicit_bzero(chunk, sizeof(chunk));
    if (got < 0)
        return th_refuse("%s: %s", name, strerror(errno));
    if (text->len > FILE_MAX)
        return th_refuse("%s: a key file is at most %d KiB", name, FILE_MAX >> 10);
    if (text->len > strlen(STATE_MAGIC) &&
        strncmp(text->data, STATE_MAGIC, strlen(STATE_MAGIC)) == 0)
        return th_refuse("%s is a state file, not a key file (NAME.keys)", name);
    const char *fault = th_text_decode(text);
    if (fault)
        return th_refuse("%s %s", name, fault);
    return th_text_expect(name, text, TH_TEXT_KEYS) == TH_EXIT_OK;
}

struct th_keyfile *th_keyfile_read(int fd, const char *name)
{
    struct th_keyfile *keys = calloc(1, sizeof(*keys));
    struct th_buffer text = {0};
    bool ok =
        keys ? load(name, fd, &text) && parse(name, text.data, keys) : th_refuse("out of memory");
    th_release(text.data);
    if (ok)
        return keys;
    th_keyfile_free(keys);
    return NULL;
}

const struct th_file_key *th_keyfile_stream_key(const struct th_keyfile *keys, uint32_t ssrc)
{
    for (size_t i = 0; i < keys->stream_count; i++)
        if (keys->streams[i].ssrc == ssrc)
            return &keys->streams[i].key;
    return NULL;
}

void th_keyfile_free(struct th_keyfile *keys)
{
    if (keys)
        explicit_bzero(keys, sizeof(*keys));
    free(keys);
}
