/*
 * a=crypto (RFC 4568). An offer lists alternatives, so a line that cannot be honoured does not fail
 * the description: it carries its refusal.
 */
#include <openssl/evp.h>
#include <stdio.h>

#include <twinhop/sdes.h>

#include "sdp/parser.h"

#define TAG_MAX 999999999
#define LIFETIME_BITS 48
#define SUITE_NAME_MAX 64
#define ALPHANUMERIC "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"

/*
 * A caller that knows nothing of MKIs must not take a key that has one, so `listed` refuses such a
 * line, and only th_sdes_select() gives out `crypto`.
 */
struct storage {
    struct th_sdp_crypto listed;
    struct th_sdp_crypto crypto;
    struct th_sdes_mki mki;
    const char *fec_refusal;         /* applies only to a section that has FEC */
    uint8_t key[TH_SDP_KEY_MAX + 2]; /* OpenSSL decodes padding too */
    char base64[TH_SDP_BASE64_LEN(TH_SDP_KEY_MAX) + 1];
    char refusal[SUITE_NAME_MAX + 48];
};

bool th_sdp_key_fits(enum th_suite suite, size_t len)
{
    size_t layer_len = th_suite_master_len(suite);
    return len == layer_len || (th_suite_is_double(suite) && len == 2 * layer_len);
}

/* Each of the readers below returns the refusal, or NULL. */

static const char *read_suite(struct storage *line, const char *name)
{
    line->crypto.suite = th_suite_from_name(name);
    if (line->crypto.suite != TH_SUITE_NONE)
        return NULL;
    /* Base64 has no underscore, so a key in the wrong place is not repeated. */
    if (!strchr(name, '_') || name[strspn(name, ALPHANUMERIC "_")] || strlen(name) > SUITE_NAME_MAX)
        return "the suite is unknown";
    (void)snprintf(line->refusal, sizeof(line->refusal), "the suite %s is not supported", name);
    return line->refusal;
}

static const char *read_key(struct storage *line, const char *base64)
{
    size_t digits = strspn(base64, ALPHANUMERIC "+/");
    if (digits % 4 == 1 || base64[digits + strspn(base64 + digits, "=")])
        return "the key is not base64";
    size_t len = digits * 3 / 4;
    if (!th_sdp_key_fits(line->crypto.suite, len)) {
        (void)snprintf(line->refusal, sizeof(line->refusal),
                       "the key and salt are %zu bytes; the suite takes %zu", len,
                       th_suite_master_len(line->crypto.suite));
        return line->refusal;
    }
    memset(line->base64, '=', TH_SDP_BASE64_LEN(len));
    memcpy(line->base64, base64, digits);
    if (EVP_DecodeBlock(line->key, (uint8_t *)line->base64, (int)TH_SDP_BASE64_LEN(len)) < 0)
        return "the key is not base64";
    line->crypto.key = line->key;
    line->crypto.key_len = len;
    line->crypto.key_base64 = line->base64;
    return NULL;
}

static const char *read_lifetime(struct th_sdp_crypto *crypto, const char *text)
{
    uint64_t bits;
    if (strncmp(text, "2^", 2) == 0 && th_sdp_number(text + 2, LIFETIME_BITS, &bits))
        crypto->lifetime = 1ULL << bits;
    else if (!th_sdp_number(text, 1ULL << LIFETIME_BITS, &crypto->lifetime) || !crypto->lifetime)
        return "the lifetime must be 1 to 2^48 packets";
    return NULL;
}

static const char *read_mki(struct th_sdes_mki *mki, char *text)
{
    uint64_t len;
    if (!th_sdp_number(th_sdp_split(text, ':'), TH_SDES_MKI_MAX, &len) || len == 0)
        return "the length of an MKI must be 1 to 16 bytes";
    uint64_t max = len < sizeof(max) ? (1ULL << 8 * len) - 1 : INT64_MAX;
    if (!th_sdp_number(text, max, &mki->value))
        return "the MKI must be a number below 2^63 that fits its length";
    mki->len = len;
    for (uint64_t rest = mki->value; rest; rest >>= 8)
        mki->bytes[--len] = (uint8_t)rest;
    return NULL;
}

/* RFC 4568 6.1: "inline:" key ["|" lifetime] ["|" MKI ":" length]. Only an MKI has a colon. */
static const char *read_key_parameters(struct storage *line, char *method)
{
    if (strchr(method, ';'))
        return "several keys on one line are not supported";
    char *key = th_sdp_split(method, ':');
    if (!key || strcasecmp(method, "inline") != 0)
        return "only inline: keys are supported";
    char *lifetime = th_sdp_split(key, '|');
    char *mki = lifetime ? th_sdp_split(lifetime, '|') : NULL;
    if (lifetime && !mki && strchr(lifetime, ':')) {
        mki = lifetime;
        lifetime = NULL;
    }
    const char *refusal = lifetime && *lifetime ? read_lifetime(&line->crypto, lifetime) : NULL;
    if (!refusal && mki)
        refusal = read_mki(&line->mki, mki);
    return refusal ? refusal : read_key(line, key);
}

/* RFC 4568 6.3. A leading dash marks a parameter that may be ignored. */
static const char *read_session_parameter(struct storage *line, char *parameter)
{
    static const char *const harmless[] = {"KDR=0", "FEC_ORDER=FEC_SRTP"};
    static const char *const known[] = {"KDR", "UNENCRYPTED_SRTP", "UNENCRYPTED_SRTCP",
                                        "UNAUTHENTICATED_SRTP"};
    if (parameter[0] == '-' || strncasecmp(parameter, "WSH=", 4) == 0 ||
        th_sdp_lookup(harmless, TH_SDP_COUNT(harmless), parameter) >= 0)
        return NULL;
    th_sdp_split(parameter, '=');
    bool order = strcasecmp(parameter, "FEC_ORDER") == 0;
    if (order || strcasecmp(parameter, "FEC_KEY") == 0) {
        line->fec_refusal = order ? "FEC_ORDER is not supported" : "FEC_KEY is not supported";
        return NULL;
    }
    int i = th_sdp_lookup(known, TH_SDP_COUNT(known), parameter);
    if (i < 0)
        return "a session parameter is unknown";
    (void)snprintf(line->refusal, sizeof(line->refusal), "%s is not supported", known[i]);
    return line->refusal;
}

bool th_sdp_read_crypto(struct th_sdp_parser *parser, char *value)
{
    if (parser->media == &parser->session)
        return th_sdp_fail(parser, "belongs in a media section (RFC 4568 4)");
    uint64_t tag;
    bool tagged = th_sdp_number(th_sdp_word(&value), TAG_MAX, &tag);
    const char *suite = th_sdp_word(&value);
    if (!tagged || !*value)
        return th_sdp_fail(parser, "expected a numeric tag, a suite and a key");
    for (const struct th_sdp_crypto *other = parser->media->cryptos; other; other = other->next) {
        if (other->tag == tag)
            return th_sdp_fail(parser, "the tag is already used");
    }
    struct storage *line = th_sdp_append(parser, &parser->media->cryptos, sizeof(*line));
    if (!line)
        return false;
    const char *refusal = read_suite(line, suite);
    if (!refusal)
        refusal = read_key_parameters(line, th_sdp_word(&value));
    while (!refusal && *value)
        refusal = read_session_parameter(line, th_sdp_word(&value));
    if (refusal)
        line->crypto = (struct th_sdp_crypto){.refusal = refusal};
    line->crypto.tag = (uint32_t)tag;
    line->crypto.line = parser->line;
    if (!refusal)
        refusal = line->mki.len ? "the key has an MKI" : line->fec_refusal;
    line->listed = line->crypto;
    if (refusal)
        line->listed =
            (struct th_sdp_crypto){.refusal = refusal, .tag = (uint32_t)tag, .line = parser->line};
    return true;
}

int th_sdp_select_crypto(const struct th_sdp_media *media, const struct th_sdp_crypto **crypto,
                         struct th_sdp_error *error)
{
    for (*crypto = media->cryptos; *crypto; *crypto = (*crypto)->next) {
        if (!(*crypto)->refusal)
            return 0;
    }
    if (media->cryptos)
        th_sdp_report(error, media->cryptos->line, "a=crypto: %s", media->cryptos->refusal);
    else
        th_sdp_report(error, media->line, "the section has no a=crypto line");
    return -EINVAL;
}

/* Such as parityfec, ulpfec and flexfec. */
static bool has_fec(const struct th_sdp_media *media)
{
    for (const struct th_sdp_codec *codec = media->codecs; codec; codec = codec->next) {
        if (codec->name && strcasestr(codec->name, "fec"))
            return true;
    }
    return false;
}

static const char *refusal_of(const struct th_sdp_media *media, const struct storage *line)
{
    if (line->crypto.refusal)
        return line->crypto.refusal;
    return has_fec(media) ? line->fec_refusal : NULL;
}

int th_sdes_select(const struct th_sdp_media *media, const struct th_sdp_crypto **crypto,
                   struct th_sdes_mki *mki, struct th_sdp_error *error)
{
    *mki = (struct th_sdes_mki){0};
    if (!media->cryptos)
        return th_sdp_select_crypto(media, crypto, error);
    if (th_sdp_select_crypto(media, crypto, NULL) == 0)
        return 0;
    for (const struct th_sdp_crypto *listed = media->cryptos; listed; listed = listed->next) {
        const struct storage *line = (const struct storage *)listed;
        if (!refusal_of(media, line)) {
            *crypto = &line->crypto;
            *mki = line->mki;
            return 0;
        }
    }
    th_sdp_report(error, media->cryptos->line, "a=crypto: %s",
                  refusal_of(media, (const struct storage *)media->cryptos));
    return -EINVAL;
}
