/* a=fingerprint (RFC 8122 5), a=setup (RFC 4145 4) and a=candidate (RFC 8839 5.1). */
#include <openssl/crypto.h>

#include "sdp/parser.h"

/* Returns the digest's length, or 0. */
static size_t read_digest(uint8_t *digest, const char *hex)
{
    for (size_t len = 0; len < TH_SDP_DIGEST_MAX; hex += 3) {
        int high = OPENSSL_hexchar2int((unsigned char)hex[0]);
        int low = high < 0 ? -1 : OPENSSL_hexchar2int((unsigned char)hex[1]);
        if (low < 0)
            break;
        digest[len++] = (uint8_t)(high << 4 | low);
        if (hex[2] != ':')
            return hex[2] ? 0 : len;
    }
    return 0;
}

bool th_sdp_read_fingerprint(struct th_sdp_parser *parser, char *value)
{
    uint8_t *digest = th_sdp_alloc(parser, TH_SDP_DIGEST_MAX);
    if (!digest)
        return false;
    char *algorithm = th_sdp_word(&value);
    for (char *p = algorithm; *p; p++) {
        if (*p >= 'A' && *p <= 'Z')
            *p += 'a' - 'A';
    }
    size_t len = read_digest(digest, value);
    if (len == 0)
        return th_sdp_tolerate(parser,
                               "expected a hash name and up to 64 hex bytes with colons between");
    struct th_sdp_fingerprint *fingerprint = TH_SDP_APPEND(parser, parser->media->fingerprints);
    if (!fingerprint)
        return false;
    *fingerprint =
        (struct th_sdp_fingerprint){.algorithm = algorithm, .digest = digest, .len = len};
    return true;
}

bool th_sdp_read_setup(struct th_sdp_parser *parser, char *value)
{
    static const char *const roles[] = {"active", "passive", "actpass", "holdconn"};
    int role = th_sdp_lookup(roles, TH_SDP_COUNT(roles), th_sdp_word(&value));
    if (role < 0)
        return th_sdp_fail(parser, "expected active, passive, actpass or holdconn");
    parser->media->setup = TH_SDP_SETUP_ACTIVE + role;
    return true;
}

bool th_sdp_read_candidate(struct th_sdp_parser *parser, char *value)
{
    char *words[8];
    for (size_t i = 0; i < TH_SDP_COUNT(words); i++)
        words[i] = th_sdp_word(&value);
    uint64_t component;
    uint64_t priority;
    uint64_t port;
    if (!th_sdp_number(words[1], 256, &component) ||
        !th_sdp_number(words[3], UINT32_MAX, &priority) ||
        !th_sdp_number(words[5], UINT16_MAX, &port) || strcmp(words[6], "typ") != 0 || !*words[7])
        return th_sdp_tolerate(
            parser, "expected FOUNDATION COMPONENT TRANSPORT PRIORITY ADDRESS PORT typ TYPE");
    struct th_sdp_candidate *candidate = TH_SDP_APPEND(parser, parser->media->candidates);
    if (!candidate)
        return false;
    *candidate = (struct th_sdp_candidate){
        .foundation = words[0],
        .component = (uint16_t)component,
        .transport = words[2],
        .priority = (uint32_t)priority,
        .address = words[4],
        .port = (uint16_t)port,
        .type = words[7],
    };
    return true;
}
