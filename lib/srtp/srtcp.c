#include "srtp/srtcp.h"

#include <openssl/crypto.h>

#include "srtp/counter.h"
#include "srtp/replay.h"

#define INDEX_LEN 4
#define ENCRYPTED 0x80000000U
/* RFC 5764 4.1.2: SRTCP keeps the 80-bit tag under AES_CM_128_HMAC_SHA1_32 too. */
#define HMAC_TAG_LEN 10

static size_t trailer_len(const struct th_layer *layer)
{
    return INDEX_LEN + layer->mki_len + (layer->gcm ? TH_GCM_TAG_LEN : HMAC_TAG_LEN);
}

/* RFC 7714 9: under GCM the index follows the tag; under AES-CM it comes before. */
static size_t index_offset(const struct th_layer *layer, size_t rtcp_len)
{
    return rtcp_len + (layer->gcm ? TH_GCM_TAG_LEN : 0);
}

/* The MKI follows the index under either cipher, and an HMAC follows the MKI. */
static size_t mki_offset(const struct th_layer *layer, size_t rtcp_len)
{
    return index_offset(layer, rtcp_len) + INDEX_LEN;
}

/* RFC 7714 9.1 and 9.2. `run` is the engine's seal or open. */
static bool run_gcm(struct th_crypto *crypto, const struct th_layer *layer,
                    const union th_session_key *key,
                    unsigned (*run)(struct th_crypto *, struct th_gcm_job *, unsigned),
                    const uint8_t *src, uint8_t *dst, size_t len, uint32_t index)
{
    uint8_t aad[TH_SRTCP_CLEAR_LEN + INDEX_LEN];
    memcpy(aad, src, TH_SRTCP_CLEAR_LEN);
    th_store32(aad + TH_SRTCP_CLEAR_LEN, ENCRYPTED | index);
    struct th_gcm_job job = {.key = &key->gcm,
                             .key_len = layer->key_len,
                             .aad = aad,
                             .aad_len = sizeof(aad),
                             .src = src + TH_SRTCP_CLEAR_LEN,
                             .len = (uint32_t)(len - TH_SRTCP_CLEAR_LEN)};
    job.dst = dst + TH_SRTCP_CLEAR_LEN;
    th_store64(job.iv, th_load64(layer->rtcp_salt) ^ (uint64_t)th_load32(src + 4) << 16);
    th_store32(job.iv + 8, th_load32(layer->rtcp_salt + 8) ^ index);
    return run(crypto, &job, 1) == 0;
}

static bool run_counter_mode(struct th_crypto *crypto, const struct th_layer *layer,
                             const union th_session_key *key, const uint8_t *src, uint8_t *dst,
                             size_t len, uint32_t index)
{
    struct th_ctr_job job = {.key = &key->cm.ctr,
                             .key_len = layer->key_len,
                             .src = src + TH_SRTCP_CLEAR_LEN,
                             .len = (uint32_t)(len - TH_SRTCP_CLEAR_LEN)};
    job.dst = dst + TH_SRTCP_CLEAR_LEN;
    th_counter_iv(job.iv, layer->rtcp_salt, th_load32(src + 4), index);
    return job.len == 0 || crypto->ctr(crypto, &job, 1) == 0;
}

static bool make_tag(struct th_crypto *crypto, const union th_session_key *key,
                     const uint8_t *packet, size_t rtcp_len, uint8_t tag[HMAC_TAG_LEN])
{
    struct th_hmac_job job = {
        .key = &key->cm.hmac, .src = packet, .len = (uint32_t)(rtcp_len + INDEX_LEN)};
    bool ok = crypto->hmac_sha1(crypto, &job, 1) == 0;
    memcpy(tag, job.digest, HMAC_TAG_LEN);
    return ok;
}

enum th_status th_srtcp_seal(struct th_crypto *crypto, const struct th_layer *layer,
                             uint8_t *packet, size_t *len, size_t size, uint32_t index)
{
    if (*len < TH_SRTCP_CLEAR_LEN || packet[0] >> 6 != 2)
        return TH_MALFORMED;
    if (index >= TH_SRTCP_LIMIT)
        return TH_KEY_EXHAUSTED;
    if (*len + trailer_len(layer) > size)
        return TH_TOO_BIG;

    th_store32(packet + index_offset(layer, *len), ENCRYPTED | index);
    uint8_t *mki = memcpy(packet + mki_offset(layer, *len), layer->mki, layer->mki_len);
    union th_session_key key;
    th_layer_expand_rtcp(layer, crypto, &key);
    bool ok = layer->gcm
                  ? run_gcm(crypto, layer, &key, crypto->gcm_seal, packet, packet, *len, index)
                  : run_counter_mode(crypto, layer, &key, packet, packet, *len, index) &&
                        make_tag(crypto, &key, packet, *len, mki + layer->mki_len);
    explicit_bzero(&key, sizeof(key));
    if (!ok)
        return TH_AUTH;
    *len += trailer_len(layer);
    return TH_OK;
}

enum th_status th_srtcp_open(struct th_crypto *crypto, const struct th_layer *layer,
                             const uint8_t *packet, size_t *len, uint8_t *plain, uint32_t *index)
{
    if (*len < TH_SRTCP_CLEAR_LEN + trailer_len(layer) || packet[0] >> 6 != 2)
        return TH_MALFORMED;
    size_t rtcp_len = *len - trailer_len(layer);
    const uint8_t *mki = packet + mki_offset(layer, rtcp_len);
    if (!th_layer_mki_matches(layer, mki))
        return TH_AUTH;
    uint32_t word = th_load32(packet + index_offset(layer, rtcp_len));
    if (!(word & ENCRYPTED))
        return TH_UNENCRYPTED_RTCP;
    word &= ~ENCRYPTED;

    uint8_t tag[HMAC_TAG_LEN];
    union th_session_key key;
    th_layer_expand_rtcp(layer, crypto, &key);
    bool ok = layer->gcm
                  ? run_gcm(crypto, layer, &key, crypto->gcm_open, packet, plain, rtcp_len, word)
                  : make_tag(crypto, &key, packet, rtcp_len, tag) &&
                        CRYPTO_memcmp(tag, mki + layer->mki_len, HMAC_TAG_LEN) == 0 &&
                        run_counter_mode(crypto, layer, &key, packet, plain, rtcp_len, word);
    explicit_bzero(&key, sizeof(key));
    if (!ok)
        return TH_AUTH;
    memmove(plain, packet, TH_SRTCP_CLEAR_LEN);
    *len = rtcp_len;
    *index = word;
    return TH_OK;
}
