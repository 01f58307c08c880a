/* STUN messages (RFC 8489) as ICE uses them. Pure functions over bytes, for any thread. */
#pragma once

#include "net/address.h"

#define TH_STUN_ID_LEN 12
#define TH_STUN_UNKNOWN_MAX 8
#define TH_STUN_RESPONSE_MAX 128

enum th_stun_type {
    TH_STUN_BINDING_REQUEST = 0x0001,
    TH_STUN_BINDING_INDICATION = 0x0011,
    TH_STUN_BINDING_SUCCESS = 0x0101,
    TH_STUN_BINDING_ERROR = 0x0111,
};

enum th_stun_outcome {
    TH_STUN_SUCCESS = 0,
    TH_STUN_UNKNOWN_ATTRIBUTE = 420,
    TH_STUN_ROLE_CONFLICT = 487,
};

/* A parsed message, which points into the bytes that were parsed. */
struct th_stun {
    const uint8_t *data;
    const uint8_t *id;
    uint16_t type;
    const uint8_t *username; /* NULL if absent */
    size_t username_len;
    size_t integrity_at; /* the offset of MESSAGE-INTEGRITY, or 0 */
    bool has_fingerprint;
    bool use_candidate;
    bool controlled;
    struct th_address mapped;
    size_t unknown_count; /* unknown attributes that are comprehension-required */
    uint16_t unknown[TH_STUN_UNKNOWN_MAX];
};

/* False unless the bytes are one whole message whose FINGERPRINT, if it has one, is right. */
bool th_stun_parse(struct th_stun *message, const uint8_t *data, size_t len);

/* Checks MESSAGE-INTEGRITY in constant time. */
bool th_stun_authentic(const struct th_stun *message, const void *key, size_t key_len);

/* Writes the signed answer to a request that came from `source`. Returns its length, or 0. */
size_t th_stun_respond(uint8_t out[TH_STUN_RESPONSE_MAX], const struct th_stun *request,
                       enum th_stun_outcome outcome, const struct th_address *source,
                       const void *key, size_t key_len);
