#include "control/webrtc/ice/stun.h"

#include <openssl/core_names.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>

#include "rtp/bytes.h"

#define HEADER_LEN 20
#define LENGTH_AT 2
#define COOKIE_AT 4
#define COOKIE 0x2112a442
#define ATTRIBUTE_HEADER_LEN 4
#define INTEGRITY_LEN 20
#define FINGERPRINT_LEN 4
#define FINGERPRINT_MASK 0x5354554e
#define ADDRESS_HEADER_LEN 4

enum attribute {
    USERNAME = 0x0006,
    MESSAGE_INTEGRITY = 0x0008,
    ERROR_CODE = 0x0009,
    UNKNOWN_ATTRIBUTES = 0x000a,
    XOR_MAPPED_ADDRESS = 0x0020,
    PRIORITY = 0x0024,
    USE_CANDIDATE = 0x0025,
    FIRST_OPTIONAL = 0x8000,
    FINGERPRINT = 0x8028,
    ICE_CONTROLLED = 0x8029,
};

static size_t padded(size_t len)
{
    return (len + 3) & ~(size_t)3;
}

/* RFC 8489 14.7: CRC-32, half a byte at a time. */
static uint32_t fingerprint(const uint8_t *data, size_t len)
{
    static const uint32_t steps[16] = {0x00000000, 0x1db71064, 0x3b6e20c8, 0x26d930ac,
                                       0x76dc4190, 0x6b6b51f4, 0x4db26158, 0x5005713c,
                                       0xedb88320, 0xf00f9344, 0xd6d6a3e8, 0xcb61b38c,
                                       0x9b64c2b0, 0x86d3d2d4, 0xa00ae278, 0xbdbdf21c};
    uint32_t crc = UINT32_MAX;
    for (size_t i = 0; i < len; i++) {
        crc ^= data[i];
        crc = crc >> 4 ^ steps[crc & 15];
        crc = crc >> 4 ^ steps[crc & 15];
    }
    return ~crc ^ FINGERPRINT_MASK;
}

/* RFC 8489 14.5: over the first `len` bytes, as if the message ended with this attribute. */
static bool integrity(uint8_t mac[INTEGRITY_LEN], const uint8_t *data, size_t len, const void *key,
                      size_t key_len)
{
    uint8_t header[HEADER_LEN];
    memcpy(header, data, HEADER_LEN);
    th_store16(header + LENGTH_AT, len - HEADER_LEN + ATTRIBUTE_HEADER_LEN + INTEGRITY_LEN);
    const OSSL_PARAM params[] = {OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, "SHA1", 0),
                                 OSSL_PARAM_END};
    EVP_MAC *hmac = EVP_MAC_fetch(NULL, "HMAC", NULL);
    EVP_MAC_CTX *state = hmac ? EVP_MAC_CTX_new(hmac) : NULL;
    size_t mac_len;
    bool done = state && EVP_MAC_init(state, key, key_len, params) &&
                EVP_MAC_update(state, header, HEADER_LEN) &&
                EVP_MAC_update(state, data + HEADER_LEN, len - HEADER_LEN) &&
                EVP_MAC_final(state, mac, &mac_len, INTEGRITY_LEN);
    EVP_MAC_CTX_free(state);
    EVP_MAC_free(hmac);
    return done;
}

/* RFC 8489 14.2: the mask is the cookie, then the transaction id. */
static void mask_address(uint8_t *value, size_t len, const uint8_t *message)
{
    value[2] ^= message[COOKIE_AT];
    value[3] ^= message[COOKIE_AT + 1];
    for (size_t i = 0; i < len - ADDRESS_HEADER_LEN; i++)
        value[ADDRESS_HEADER_LEN + i] ^= message[COOKIE_AT + i];
}

static bool read_address(struct th_stun *message, const uint8_t *value, size_t len)
{
    if (len < ADDRESS_HEADER_LEN || (value[1] != 1 && value[1] != 2))
        return false;
    enum th_family family = value[1] == 1 ? TH_IPV4 : TH_IPV6;
    if (len != ADDRESS_HEADER_LEN + th_ip_len(family))
        return false;
    uint8_t unmasked[ADDRESS_HEADER_LEN + sizeof(message->mapped.ip)];
    mask_address(memcpy(unmasked, value, len), len, message->data);
    message->mapped = th_address_of(family, unmasked + ADDRESS_HEADER_LEN);
    message->mapped.port = th_load16(unmasked + 2);
    return true;
}

static bool read_attribute(struct th_stun *message, uint16_t type, size_t at, size_t len)
{
    const uint8_t *value = message->data + at + ATTRIBUTE_HEADER_LEN;
    switch (type) {
    case USERNAME:
        if (!message->username) {
            message->username = value;
            message->username_len = len;
        }
        return true;
    case MESSAGE_INTEGRITY:
        message->integrity_at = at;
        return len == INTEGRITY_LEN;
    case XOR_MAPPED_ADDRESS:
        return th_address_is_set(&message->mapped) || read_address(message, value, len);
    case USE_CANDIDATE:
        message->use_candidate = true;
        return len == 0;
    case ICE_CONTROLLED:
        message->controlled = true;
        return len == sizeof(uint64_t);
    case PRIORITY:
        return len == sizeof(uint32_t);
    case ERROR_CODE:
    case UNKNOWN_ATTRIBUTES:
        return true;
    default:
        if (type < FIRST_OPTIONAL && message->unknown_count < TH_STUN_UNKNOWN_MAX)
            message->unknown[message->unknown_count++] = type;
        return true;
    }
}

bool th_stun_parse(struct th_stun *message, const uint8_t *data, size_t len)
{
    if (len < HEADER_LEN || len % 4 || data[0] >> 6 || th_load32(data + COOKIE_AT) != COOKIE ||
        th_load16(data + LENGTH_AT) != len - HEADER_LEN)
        return false;
    *message = (struct th_stun){
        .data = data, .id = data + HEADER_LEN - TH_STUN_ID_LEN, .type = th_load16(data)};
    for (size_t at = HEADER_LEN, next; at < len; at = next) {
        uint16_t type = th_load16(data + at);
        size_t value_len = th_load16(data + at + LENGTH_AT);
        next = at + ATTRIBUTE_HEADER_LEN + padded(value_len);
        if (next > len)
            return false;
        if (type == FINGERPRINT) {
            message->has_fingerprint = true;
            return next == len && value_len == FINGERPRINT_LEN &&
                   th_load32(data + at + ATTRIBUTE_HEADER_LEN) == fingerprint(data, at);
        }
        /* What follows MESSAGE-INTEGRITY is not signed, so it is ignored. */
        if (!message->integrity_at && !read_attribute(message, type, at, value_len))
            return false;
    }
    return true;
}

bool th_stun_authentic(const struct th_stun *message, const void *key, size_t key_len)
{
    uint8_t mac[INTEGRITY_LEN];
    size_t at = message->integrity_at;
    return at && integrity(mac, message->data, at, key, key_len) &&
           CRYPTO_memcmp(mac, message->data + at + ATTRIBUTE_HEADER_LEN, INTEGRITY_LEN) == 0;
}

static size_t length_of(const uint8_t *message)
{
    return HEADER_LEN + th_load16(message + LENGTH_AT);
}

/* Returns the new attribute's value, which is zeroed. */
static uint8_t *append(uint8_t *message, enum attribute type, size_t len)
{
    uint8_t *attribute = message + length_of(message);
    th_store16(attribute, type);
    th_store16(attribute + LENGTH_AT, len);
    th_store16(message + LENGTH_AT,
               th_load16(message + LENGTH_AT) + ATTRIBUTE_HEADER_LEN + padded(len));
    return memset(attribute + ATTRIBUTE_HEADER_LEN, 0, padded(len));
}

static void append_address(uint8_t *message, const struct th_address *address)
{
    enum th_family family = th_address_family(address);
    size_t len = ADDRESS_HEADER_LEN + th_ip_len(family);
    uint8_t *value = append(message, XOR_MAPPED_ADDRESS, len);
    value[1] = family == TH_IPV4 ? 1 : 2;
    th_store16(value + 2, address->port);
    memcpy(value + ADDRESS_HEADER_LEN, th_address_ip(address), th_ip_len(family));
    mask_address(value, len, message);
}

static void append_error(uint8_t *message, const struct th_stun *request,
                         enum th_stun_outcome outcome)
{
    const char *reason = outcome == TH_STUN_ROLE_CONFLICT ? "Role Conflict" : "Unknown Attribute";
    size_t len = strlen(reason);
    uint8_t *value = append(message, ERROR_CODE, 4 + len);
    value[2] = outcome / 100;
    value[3] = outcome % 100;
    for (size_t i = 0; i < len; i++)
        value[4 + i] = reason[i];
    if (outcome != TH_STUN_UNKNOWN_ATTRIBUTE)
        return;
    value = append(message, UNKNOWN_ATTRIBUTES, 2 * request->unknown_count);
    for (size_t i = 0; i < request->unknown_count; i++)
        th_store16(value + 2 * i, request->unknown[i]);
}

size_t th_stun_respond(uint8_t out[TH_STUN_RESPONSE_MAX], const struct th_stun *request,
                       enum th_stun_outcome outcome, const struct th_address *source,
                       const void *key, size_t key_len)
{
    memcpy(out, request->data, HEADER_LEN);
    th_store16(out, outcome == TH_STUN_SUCCESS ? TH_STUN_BINDING_SUCCESS : TH_STUN_BINDING_ERROR);
    th_store16(out + LENGTH_AT, 0);
    if (outcome == TH_STUN_SUCCESS)
        append_address(out, source);
    else
        append_error(out, request, outcome);
    size_t len = length_of(out);
    if (!integrity(append(out, MESSAGE_INTEGRITY, INTEGRITY_LEN), out, len, key, key_len))
        return 0;
    len = length_of(out);
    uint8_t *value = append(out, FINGERPRINT, FINGERPRINT_LEN);
    th_store32(value, fingerprint(out, len));
    return length_of(out);
}
