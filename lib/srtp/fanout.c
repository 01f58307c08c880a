#include "srtp/fanout.h"

#include "rtp/extension.h"

/* Cryptex encrypts the extensions along with the payload, so they must be one shared text. */
static bool plan_cryptex(struct th_fanout_plan *plan, const uint8_t *header, size_t shared_len)
{
    if (!(header[0] & TH_RTP_EXTENSION) || th_rtp_csrc_end(header) != TH_RTP_FIXED_LEN)
        return false;
    size_t len = plan->clear_len - TH_CRYPTEX_CLEAR_LEN;
    if (!th_cryptex_can_carry(header) || len > shared_len ||
        memcmp(header + TH_CRYPTEX_CLEAR_LEN, plan->text - len, len) != 0)
        return false;
    uint8_t clear[TH_CRYPTEX_CLEAR_LEN];
    th_cryptex_mark(memcpy(clear, header, sizeof(clear)));
    plan->cryptex_profile = th_load16(clear + TH_RTP_FIXED_LEN);
    plan->is_private = true;
    plan->text -= len;
    plan->text_len += len;
    plan->clear_len = TH_CRYPTEX_CLEAR_LEN;
    return true;
}

bool th_fanout_plan_privacy(struct th_fanout_plan *plan, const struct th_layer *layer, uint8_t form,
                            const uint8_t *header, size_t shared_len)
{
    if (form & TH_FORM_OTHER || th_is_cryptex(header))
        return false;
    if (!th_has_private_fields(header))
        return true;
    if (form & TH_FORM_CRYPTEX)
        return plan_cryptex(plan, header, shared_len);
    if (!th_elements_mask(&layer->encrypted_ids, header, plan->clear_len, plan->mask,
                          sizeof(plan->mask), &plan->elements))
        return false;
    plan->cryptex_profile = 0;
    plan->is_private = plan->elements.len != 0;
    return true;
}

static void seal(struct th_fanout_batch *batch, struct th_crypto *crypto, unsigned end)
{
    /* RFC 6904 3: elements are encrypted before any tag is computed. */
    if (batch->element_count)
        batch->failed |= crypto->ctr_once(crypto, batch->elements, batch->element_count) != 0;
    batch->element_count = 0;
    struct th_gcm_fanout *first = batch->fanouts + batch->sealed;
    for (struct th_gcm_fanout *fanout = first; fanout < batch->fanouts + end; fanout++)
        fanout->upcoming = (uint8_t)(batch->copies + batch->count - fanout->copies - fanout->count);
    if (end > batch->sealed)
        batch->failed |= crypto->gcm_fan_out(crypto, first, end - batch->sealed) != 0;
    batch->sealed = end;
}

void th_fanout_advance(struct th_fanout_batch *batch, struct th_crypto *crypto)
{
    unsigned end = batch->fanout_count;
    for (unsigned kept = 0; end > batch->sealed && kept < TH_KEYS_AHEAD;)
        kept += batch->fanouts[--end].count;
    seal(batch, crypto, end);
}

bool th_fanout_seal(struct th_fanout_batch *batch, struct th_crypto *crypto)
{
    seal(batch, crypto, batch->fanout_count);
    bool ok = !batch->failed;
    batch->current = NULL;
    batch->failed = false;
    batch->count = batch->fanout_count = batch->sealed = 0;
    return ok;
}
