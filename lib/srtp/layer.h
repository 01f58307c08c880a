/* One layer of SRTP: the session keys that one master key yields, and its header privacy. */
#pragma once

#include <string.h>

#include <twinhop/suite.h>

#include "crypto/crypto.h"
#include "srtp/profile.h"

/* RFC 4568 allows 128 bytes. This many fit in a layer without making it larger. */
#define TH_MKI_MAX 16

union th_session_key {
    struct th_gcm_key gcm;
    struct {
        struct th_ctr_key ctr;
        struct th_hmac_key hmac;
    } cm;
};

/* The RFC 6904 ids that a hop encrypts, one bit each. */
struct th_id_set {
    uint8_t bits[32];
};

static inline bool th_id_set_has(const struct th_id_set *set, uint8_t id)
{
    return set->bits[id / 8] >> (id % 8) & 1;
}

static inline void th_id_set_add(struct th_id_set *set, uint8_t id)
{
    set->bits[id / 8] |= (uint8_t)(1U << (id % 8));
}

/*
 * A layer holds no pointer and no per-packet state. The members that a `gcm_only` packet needs come
 * first.
 */
struct th_layer {
    uint8_t salt[16]; /* 12 bytes under GCM, 14 under AES-CM, then zeros */
    uint8_t key_len;
    uint8_t tag_len; /* of SRTP */
    uint8_t cryptex; /* enum th_cryptex */
    bool gcm;
    bool encrypts_elements;
    bool gcm_only; /* GCM, with no Cryptex, RFC 6904 or MKI */
    uint8_t mki_len;
    uint8_t mki[TH_MKI_MAX];
    uint8_t rtcp_auth_key[TH_SHA1_LEN]; /* here it fills the space before the aligned key */
    union th_session_key rtp;
    /* These are expanded for each packet that needs them, which halves the size of a peer. */
    uint8_t element_key[32];
    uint8_t element_salt[16];
    struct th_id_set encrypted_ids;
    uint8_t rtcp_key[32];
    uint8_t rtcp_salt[16];
};

/* What decides how a layer seals, apart from its keys and its ids. 0 is AES-128-GCM alone. */
enum th_layer_form {
    TH_FORM_AES_256 = 1 << 0,
    TH_FORM_CRYPTEX = 1 << 1,
    TH_FORM_ELEMENTS = 1 << 2,
    TH_FORM_OTHER = 1 << 3, /* AES-CM or an MKI */
};

static inline uint8_t th_layer_form(const struct th_layer *layer)
{
    return (layer->key_len == 32 ? TH_FORM_AES_256 : 0) |
           (layer->cryptex != TH_CRYPTEX_MODE_OFF ? TH_FORM_CRYPTEX : 0) |
           (layer->encrypts_elements ? TH_FORM_ELEMENTS : 0) |
           (!layer->gcm || layer->mki_len ? TH_FORM_OTHER : 0);
}

/* What follows the payload of an SRTP packet: the tag and the MKI. */
static inline size_t th_layer_trailer_len(const struct th_layer *layer)
{
    return (size_t)layer->tag_len + layer->mki_len;
}

/* The MKI comes before an HMAC (RFC 3711 3.1), and after a GCM tag (RFC 7714 8.2). */
static inline size_t th_layer_mki_offset(const struct th_layer *layer)
{
    return layer->gcm ? TH_GCM_TAG_LEN : 0;
}

static inline bool th_layer_mki_matches(const struct th_layer *layer, const uint8_t *mki)
{
    return layer->mki_len == 0 || memcmp(mki, layer->mki, layer->mki_len) == 0;
}

static inline bool th_layer_has_short_tag(const struct th_layer *layer)
{
    return layer->tag_len == 4;
}

/*
 * Derives and expands the keys (RFC 3711 4.3, RFC 6188, RFC 6904 3), with header privacy off.
 * `master` is th_suite_master_len() bytes; a double suite means either of its two layers.
 */
void th_layer_init(struct th_layer *layer, struct th_crypto *crypto, enum th_suite suite,
                   const uint8_t *master);

/* The caller wipes `key`. */
void th_layer_expand_rtcp(const struct th_layer *layer, struct th_crypto *crypto,
                          union th_session_key *key);

/* `ids` may be NULL. */
void th_layer_set_privacy(struct th_layer *layer, enum th_cryptex cryptex,
                          const struct th_id_set *ids);

/*
 * Every SRTP and SRTCP packet then carries this MKI, and one with another fails as TH_AUTH before
 * any cryptography. `len` is at most TH_MKI_MAX, and 0 for none.
 */
void th_layer_set_mki(struct th_layer *layer, const uint8_t *mki, size_t len);

void th_layer_wipe(struct th_layer *layer);
