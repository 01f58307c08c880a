/*
 * Seals one packet under many layers of one form, straight from one plaintext: plan it once, add a
 * copy for each layer, then run the batch. As in srtp/batch.h the caller owns the indexes, the
 * bytes are the same, and buffers and keys must last until the batch has run.
 */
#pragma once

#include "srtp/batch.h"

/* A longer run of encrypted elements is left to srtp/batch.h. */
#define TH_FANOUT_MASK_MAX 64

/* How each copy of one packet is sealed. */
struct th_fanout_plan {
    const uint8_t *text;
    uint32_t text_len;
    uint16_t clear_len;
    uint8_t key_len;
    bool is_private;
    uint16_t cryptex_profile; /* or 0 */
    struct th_element_span elements;
    uint8_t mask[TH_FANOUT_MASK_MAX];
};

/* Valid when zeroed. */
struct th_fanout_batch {
    struct th_fanout_plan plan;
    struct th_gcm_fanout *current; /* that of the plan; NULL until it has a copy in this batch */
    unsigned count;                /* copies added; the caller runs the batch by TH_BATCH_MAX */
    unsigned fanout_count;
    unsigned sealed; /* of the fan-outs */
    unsigned element_count;
    bool failed;
    struct th_gcm_fanout fanouts[TH_BATCH_MAX];
    struct th_gcm_copy copies[TH_BATCH_MAX];
    struct th_ctr_once_job elements[TH_BATCH_MAX];
    uint8_t masks[TH_BATCH_MAX][TH_FANOUT_MASK_MAX];
};

/* The keys of one layer, of which the cipher may need only the compact one. */
struct th_fanout_keys {
    const struct th_layer *layer;
    const struct th_lane_key *lane_key;
    const uint8_t *salt;
};

bool th_fanout_plan_privacy(struct th_fanout_plan *plan, const struct th_layer *layer, uint8_t form,
                            const uint8_t *header, size_t shared_len);

/*
 * Plans the copies of a packet, for layers with this `form` and the encrypted ids of `layer`. Their
 * headers differ from `header` only in the fixed part and in the values of elements, and not at all
 * in the last `shared_len` bytes if those also stand before `payload`. Returns false if the packet
 * must go through srtp/batch.h instead.
 */
static inline bool th_fanout_plan(struct th_fanout_batch *batch, const struct th_layer *layer,
                                  uint8_t form, const uint8_t *header, size_t header_len,
                                  const uint8_t *payload, size_t payload_len, size_t shared_len)
{
    struct th_fanout_plan *plan = &batch->plan;
    batch->current = NULL;
    plan->text = payload;
    plan->text_len = (uint32_t)payload_len;
    plan->clear_len = (uint16_t)header_len;
    plan->key_len = form & TH_FORM_AES_256 ? 32 : 16;
    plan->is_private = false;
    return th_likely(!(form & ~TH_FORM_AES_256)) ||
           th_fanout_plan_privacy(plan, layer, form, header, shared_len);
}

/*
 * Describes the `nth` of the next copies, whose clear header is at `packet`. Sealing puts the
 * payload and TH_GCM_TAG_LEN bytes behind that.
 */
static inline __attribute__((always_inline)) void
th_fanout_describe(struct th_fanout_batch *batch, unsigned nth, struct th_fanout_keys keys,
                   uint8_t *packet, uint32_t ssrc, uint64_t index)
{
    const struct th_fanout_plan *plan = &batch->plan;
    struct th_gcm_copy *copy = &batch->copies[batch->count + nth];
    copy->key = &keys.layer->rtp.gcm;
    copy->lane_key = keys.lane_key;
    copy->packet = packet;
    th_gcm_iv(copy->iv, keys.salt, ssrc, index);
    if (th_likely(!plan->is_private))
        return;
    if (plan->cryptex_profile) {
        th_store16(packet + TH_RTP_FIXED_LEN, plan->cryptex_profile);
        return;
    }
    unsigned job = batch->element_count++;
    th_elements_job(&batch->elements[job], keys.layer, plan->key_len, packet, plan->elements,
                    memcpy(batch->masks[job], plan->mask, sizeof(plan->mask)), ssrc, index);
}

/* Adds the copies that have been described, of which there is at least one. */
static inline void th_fanout_add(struct th_fanout_batch *batch, unsigned count)
{
    const struct th_fanout_plan *plan = &batch->plan;
    if (!batch->current) {
        batch->current = &batch->fanouts[batch->fanout_count++];
        *batch->current = (struct th_gcm_fanout){.text = plan->text,
                                                 .copies = &batch->copies[batch->count],
                                                 .len = plan->text_len,
                                                 .aad_len = plan->clear_len,
                                                 .key_len = plan->key_len};
    }
    batch->current->count += count;
    batch->count += count;
}

/* Seals all but the last few copies, whose keys the driver fetches meanwhile. */
void th_fanout_advance(struct th_fanout_batch *batch, struct th_crypto *crypto);
/* Leaves the batch empty, with its plan. If it fails, none of the packets may be sent. */
bool th_fanout_seal(struct th_fanout_batch *batch, struct th_crypto *crypto);
