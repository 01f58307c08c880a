#include "control/config/master_key.h"

#include <errno.h>
#include <inttypes.h>
#include <openssl/evp.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "control/config/text.h"
#include "srtp/replay.h"

#define BLANKS " \t\r\n"
#define PREFIX "inline:"
#define TEXT_MAX ((TH_MASTER_MAX + 2) / 3 * 4)
#define PARAMS_TEXT_MAX 48
#define LIFETIME_BITS 48

static void refuse_length(struct th_value value, enum th_suite suite, const char *text,
                          size_t digits)
{
    size_t len = digits * 3 / 4;
    size_t wanted = th_suite_master_len(suite);
    if (th_suite_is_double(suite) && len == 2 * wanted)
        th_value_fail(value,
                      "is a whole double key; give only the outer half (%zu bytes: outer key, then "
                      "outer salt), because the relay must never hold the inner, end-to-end key",
                      wanted);
    else if (digits == 2 * wanted && strspn(text, "0123456789abcdefABCDEF") == digits)
        th_value_fail(value, "looks like hex; write the same %zu bytes in base64", wanted);
    else
        th_value_fail(value, "holds %zu bytes, but %s needs %zu: the master key, then its salt",
                      len, th_suite_name(suite), wanted);
}

static void decode(uint8_t *key, size_t len, const char *text, size_t digits)
{
    /* OpenSSL takes whole groups only. 'A' is zero, and what it adds is not copied. */
    uint8_t padded[TEXT_MAX];
    uint8_t bytes[TEXT_MAX];
    memset(padded, 'A', sizeof(padded));
    memcpy(padded, text, digits);
    EVP_DecodeBlock(bytes, padded, sizeof(padded));
    memcpy(key, bytes, len);
    explicit_bzero(padded, sizeof(padded));
    explicit_bzero(bytes, sizeof(bytes));
}

/* Reads `prefix` and a decimal number, and moves `text` past them if they are there. */
static bool read_number(const char **text, const char *prefix, uint64_t *number)
{
    size_t len = strlen(prefix);
    if (strncmp(*text, prefix, len) != 0 || (*text)[len] < '0' || (*text)[len] > '9')
        return false;
    char *end = NULL;
    errno = 0;
    *number = strtoull(*text + len, &end, 10);
    if (errno)
        return false;
    *text = end;
    return true;
}

/* RFC 4568 9.2: a lifetime, an MKI, or both in that order. Only an MKI has a colon. */
static void read_params(struct th_value value, const char *text, struct th_key_params *params)
{
    uint64_t number = 0;
    bool has_lifetime = text[1 + strcspn(text + 1, "|:")] != ':';
    if (has_lifetime && read_number(&text, "|2^", &number))
        params->lifetime = number <= LIFETIME_BITS ? UINT64_C(1) << number : 0;
    else if (has_lifetime)
        read_number(&text, "|", &params->lifetime);
    if (has_lifetime && (params->lifetime == 0 || params->lifetime > TH_SRTP_LIMIT))
        th_value_fail(value, "the lifetime after \"|\" must be from 1 to 2^48 packets");

    if (*text == '|') {
        if (!read_number(&text, "|", &params->mki) || !read_number(&text, ":", &number) ||
            number == 0 || number > TH_MKI_MAX ||
            (number < sizeof(params->mki) && params->mki >> 8 * number))
            th_value_fail(value,
                          "the MKI after \"|\" must be VALUE:LENGTH, with a length from 1 to %d "
                          "bytes and a value below 2^64 that fits it",
                          TH_MKI_MAX);
        params->mki_len = (uint8_t)number;
    }
    if (*text == ';')
        th_value_fail(value, "lists several keys; give one, with its MKI");
    else if (text[strspn(text, BLANKS)])
        th_value_fail(value, "may have only a lifetime and an MKI after it, as in KEY|2^31|1:1");
}

void th_value_master_key(struct th_value value, enum th_suite suite, uint8_t key[TH_MASTER_MAX],
                         struct th_key_params *params)
{
    if (!th_value_present(value))
        return;
    const char *text = json_is_string(value.json) ? json_string_value(value.json) : "";
    text += strspn(text, BLANKS);
    if (strncasecmp(text, PREFIX, strlen(PREFIX)) == 0)
        text += strlen(PREFIX);
    size_t digits = strspn(text, TH_BASE64_DIGITS);
    const char *rest = text + digits;
    rest += strspn(rest, "=");
    rest += strspn(rest, BLANKS);

    size_t len = th_suite_master_len(suite);
    if ((*rest && *rest != '|') || digits == 0)
        th_value_fail(value, "must be base64 (A-Z, a-z, 0-9, + and /) of the master key and salt");
    else if (digits != (len * 4 + 2) / 3)
        refuse_length(value, suite, text, digits);
    else
        decode(key, len, text, digits);
    if (*rest == '|')
        read_params(value, rest, params);
}

json_t *th_master_key_to_json(enum th_suite suite, const uint8_t key[TH_MASTER_MAX])
{
    return th_key_params_to_json(suite, key, &(struct th_key_params){0});
}

json_t *th_key_params_to_json(enum th_suite suite, const uint8_t key[TH_MASTER_MAX],
                              const struct th_key_params *params)
{
    char text[TEXT_MAX + PARAMS_TEXT_MAX];
    size_t len = (size_t)EVP_EncodeBlock((uint8_t *)text, key, (int)th_suite_master_len(suite));
    if (params->lifetime)
        len += (size_t)snprintf(text + len, sizeof(text) - len, "|%" PRIu64, params->lifetime);
    if (params->mki_len)
        snprintf(text + len, sizeof(text) - len, "|%" PRIu64 ":%u", params->mki, params->mki_len);
    json_t *json = json_string(text);
    explicit_bzero(text, sizeof(text));
    return json;
}
