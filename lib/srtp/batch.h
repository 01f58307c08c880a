/*
 * Seals or opens one SRTP layer of many packets: add each, then run the batch once.
 *
 * The caller owns the indexes: it never gives one to two different packets, and checks for replay.
 * A batch holds seals or opens, never both, and buffers and layers must last until it has run.
 */
#pragma once

#include "rtp/rtp.h"
#include "srtp/layer.h"
#include "srtp/privacy.h"

#define TH_BATCH_MAX 64
/* The most that sealing one layer adds: an empty Cryptex block, a tag and an MKI. */
#define TH_SEAL_GROWTH (4 + TH_GCM_TAG_LEN + TH_MKI_MAX)
#define TH_HMAC_TAG_MAX 10

/* A packet that needs more than one GCM job: it has AES-CM, Cryptex, RFC 6904 or an MKI. */
struct th_batch_step {
    const struct th_layer *layer;
    uint8_t *packet;       /* the output */
    const uint8_t *secret; /* the cipher's input; its output starts `clear_len` into the packet */
    enum th_status *status;
    uint64_t index;
    uint32_t header_len;
    uint32_t clear_len;
    uint32_t len; /* without the tag and the MKI */
    bool cryptex;
    uint8_t tag[TH_HMAC_TAG_MAX]; /* as received, under AES-CM */
};

struct th_batch {
    struct th_crypto *crypto;
    unsigned count; /* packets added; the caller runs the batch by TH_BATCH_MAX */
    unsigned gcm_count;
    unsigned step_count;
    struct th_gcm_job gcm[TH_BATCH_MAX];
    enum th_status *gcm_status[TH_BATCH_MAX];
    struct th_batch_step steps[TH_BATCH_MAX];
};

static inline void th_batch_init(struct th_batch *batch, struct th_crypto *crypto)
{
    batch->crypto = crypto;
    batch->count = batch->gcm_count = batch->step_count = 0;
}

/* RFC 7714 8.1: the IV is 00 00, SSRC, ROC and SEQ, added to the salt. */
static inline void th_gcm_iv(uint8_t iv[16], const uint8_t *salt, uint32_t ssrc, uint64_t index)
{
    th_store64(iv, th_load64(salt) ^ ((uint64_t)ssrc << 16 | index >> 32));
    th_store32(iv + 8, th_load32(salt + 8) ^ (uint32_t)index);
}

static inline void th_batch_add_gcm(struct th_batch *batch, const struct th_layer *layer,
                                    const uint8_t *aad, size_t aad_len, const uint8_t *src,
                                    uint8_t *dst, size_t len, uint32_t ssrc, uint64_t index)
{
    struct th_gcm_job *job = &batch->gcm[batch->gcm_count++];
    job->key = &layer->rtp.gcm;
    job->key_len = layer->key_len;
    job->aad = aad;
    job->aad_len = (uint32_t)aad_len;
    job->src = src;
    job->dst = dst;
    job->len = (uint32_t)len;
    th_gcm_iv(job->iv, layer->salt, ssrc, index);
}

/* Whether header privacy lets this header be sealed under `mode`, and whether as Cryptex. */
enum th_status th_seal_check(const struct th_layer *layer, const uint8_t *rtp, size_t header_len,
                             enum th_cryptex mode, bool *cryptex);
/* th_batch_add_seal(), with a Cryptex mode for this packet alone. */
enum th_status th_batch_add_seal_steps(struct th_batch *batch, const struct th_layer *layer,
                                       uint8_t *packet, size_t size, size_t header_len,
                                       const uint8_t *payload, size_t payload_len, uint64_t index,
                                       size_t *len, enum th_cryptex mode);
void th_batch_add_open_steps(struct th_batch *batch, const struct th_layer *layer,
                             const uint8_t *packet, size_t len, size_t header_len, uint8_t *plain,
                             uint64_t index, enum th_status *status);

/*
 * Adds a seal. The clear header is already at `packet`, a buffer of `size` bytes. The payload
 * either follows it there or lies wholly outside the buffer, where it is only read. On TH_OK `len`
 * is the length that the sealed packet will have; otherwise nothing was added.
 *
 * Where Cryptex is on, a header that already has its profile, as a repair packet's may, is sealed
 * as Cryptex. A block of a profile outside RFC 8285 goes in the clear, or is refused if Cryptex is
 * required. The header must not be read or changed until the batch has run.
 */
static inline enum th_status th_batch_add_seal(struct th_batch *batch, const struct th_layer *layer,
                                               uint8_t *packet, size_t size, size_t header_len,
                                               const uint8_t *payload, size_t payload_len,
                                               uint64_t index, size_t *len)
{
    if (th_unlikely(!layer->gcm_only))
        return th_batch_add_seal_steps(batch, layer, packet, size, header_len, payload, payload_len,
                                       index, len, layer->cryptex);
    *len = header_len + payload_len + TH_GCM_TAG_LEN;
    if (th_unlikely(*len > size))
        return TH_TOO_BIG;
    th_batch_add_gcm(batch, layer, packet, header_len, payload, packet + header_len, payload_len,
                     th_rtp_ssrc(packet), index);
    batch->count++;
    return TH_OK;
}

/*
 * Adds an open of a parsed packet into `plain`, which is `packet` itself or another buffer of at
 * least `len` bytes; in that case `packet` is only read. `status` is final once the batch has run.
 * On TH_OK `plain` holds the clear header, with its RFC 8285 profile, and the payload, in all
 * len - th_layer_trailer_len() bytes. Extension elements are checked only where RFC 6904 reads
 * them.
 */
static inline void th_batch_add_open(struct th_batch *batch, const struct th_layer *layer,
                                     const uint8_t *packet, size_t len, size_t header_len,
                                     uint8_t *plain, uint64_t index, enum th_status *status)
{
    if (th_unlikely(len < header_len + layer->tag_len)) {
        *status = TH_MALFORMED;
        return;
    }
    if (th_unlikely(!layer->gcm_only || th_is_cryptex(packet))) {
        th_batch_add_open_steps(batch, layer, packet, len, header_len, plain, index, status);
        return;
    }
    /* Most headers fit one fixed-size move. What it takes of the payload is overwritten. */
    if (th_likely(plain != packet && header_len <= 32 && len >= 32))
        memcpy(plain, packet, 32);
    else
        memmove(plain, packet, header_len);
    *status = TH_OK;
    batch->gcm_status[batch->gcm_count] = status;
    th_batch_add_gcm(batch, layer, packet, header_len, packet + header_len, plain + header_len,
                     len - header_len - TH_GCM_TAG_LEN, th_rtp_ssrc(packet), index);
    batch->count++;
}

/*
 * Each runs the batch and leaves it empty. Sealing fails only with a broken driver, and then none
 * of the packets may be sent.
 */
bool th_batch_seal(struct th_batch *batch);
void th_batch_open(struct th_batch *batch);
