#include "srtp/layer.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

/* RFC 3711 4.3.1 and 4.3.2, RFC 6904 3. */
enum label {
    RTP_KEY,
    RTP_AUTH,
    RTP_SALT,
    RTCP_KEY,
    RTCP_AUTH,
    RTCP_SALT,
    ELEMENT_KEY,
    ELEMENT_SALT,
    LABEL_COUNT,
};

#define DERIVED_LEN 32
#define LABEL_OFFSET 7 /* in the salt, with a key derivation rate of zero */

static void derive(struct th_crypto *crypto, const struct th_profile *profile,
                   const uint8_t *master, uint8_t derived[LABEL_COUNT][DERIVED_LEN])
{
    struct th_ctr_key key;
    struct th_ctr_job jobs[LABEL_COUNT];
    crypto->ctr_expand(crypto, &key, master, profile->key_len);
    for (unsigned label = 0; label < LABEL_COUNT; label++) {
        memset(derived[label], 0, DERIVED_LEN);
        jobs[label] = (struct th_ctr_job){.key = &key,
                                          .key_len = profile->key_len,
                                          .src = derived[label],
                                          .dst = derived[label],
                                          .len = DERIVED_LEN};
        memcpy(jobs[label].iv, master + profile->key_len, profile->salt_len);
        jobs[label].iv[LABEL_OFFSET] ^= label;
    }
    /* Only a broken driver fails, and going on would protect media with a key of zeros. */
    if (crypto->ctr(crypto, jobs, LABEL_COUNT))
        abort();
    explicit_bzero(&key, sizeof(key));
    explicit_bzero(jobs, sizeof(jobs));
}

static void expand(const struct th_layer *layer, struct th_crypto *crypto,
                   union th_session_key *session, const uint8_t *key, const uint8_t *auth_key)
{
    if (layer->gcm) {
        crypto->gcm_expand(crypto, &session->gcm, key, layer->key_len);
    } else {
        crypto->ctr_expand(crypto, &session->cm.ctr, key, layer->key_len);
        crypto->hmac_expand(crypto, &session->cm.hmac, auth_key);
    }
}

void th_layer_init(struct th_layer *layer, struct th_crypto *crypto, enum th_suite suite,
                   const uint8_t *master)
{
    const struct th_profile *profile = th_profile(suite);
    uint8_t derived[LABEL_COUNT][DERIVED_LEN];
    derive(crypto, profile, master, derived);

    memset(layer, 0, sizeof(*layer));
    layer->key_len = profile->key_len;
    layer->tag_len = profile->tag_len;
    layer->gcm = layer->gcm_only = profile->salt_len == TH_GCM_SALT_LEN;
    memcpy(layer->salt, derived[RTP_SALT], profile->salt_len);
    memcpy(layer->rtcp_salt, derived[RTCP_SALT], profile->salt_len);
    memcpy(layer->element_salt, derived[ELEMENT_SALT], profile->salt_len);
    memcpy(layer->element_key, derived[ELEMENT_KEY], profile->key_len);
    expand(layer, crypto, &layer->rtp, derived[RTP_KEY], derived[RTP_AUTH]);
    memcpy(layer->rtcp_key, derived[RTCP_KEY], profile->key_len);
    memcpy(layer->rtcp_auth_key, derived[RTCP_AUTH], TH_SHA1_LEN);
    explicit_bzero(derived, sizeof(derived));
}

void th_layer_expand_rtcp(const struct th_layer *layer, struct th_crypto *crypto,
                          union th_session_key *key)
{
    expand(layer, crypto, key, layer->rtcp_key, layer->rtcp_auth_key);
}

static void choose_path(struct th_layer *layer)
{
    layer->gcm_only = layer->gcm && layer->cryptex == TH_CRYPTEX_MODE_OFF &&
                      !layer->encrypts_elements && layer->mki_len == 0;
}

void th_layer_set_privacy(struct th_layer *layer, enum th_cryptex cryptex,
                          const struct th_id_set *ids)
{
    static const struct th_id_set none;
    layer->cryptex = (uint8_t)cryptex;
    layer->encrypted_ids = ids ? *ids : none;
    layer->encrypts_elements = memcmp(&layer->encrypted_ids, &none, sizeof(none)) != 0;
    choose_path(layer);
}

void th_layer_set_mki(struct th_layer *layer, const uint8_t *mki, size_t len)
{
    assert(len <= TH_MKI_MAX);
    layer->mki_len = (uint8_t)len;
    if (len > 0)
        memmove(layer->mki, mki, len);
    choose_path(layer);
}

void th_layer_wipe(struct th_layer *layer)
{
    explicit_bzero(layer, sizeof(*layer));
}
