/*
 * Every packet is a clear span and then a secret span. Adding it describes the two; running the
 * batch passes each cipher over all the packets at once.
 */
#include "srtp/batch.h"

#include <openssl/crypto.h>

#include "srtp/counter.h"

static bool uses_elements(const struct th_batch_step *step)
{
    return step->layer->encrypts_elements && !step->cryptex; /* RFC 9335 5: never both */
}

static bool is_live(const struct th_batch_step *step)
{
    return !step->status || *step->status == TH_OK;
}

static void add_step(struct th_batch *batch, const struct th_batch_step *step, const uint8_t *clear)
{
    if (step->layer->gcm) {
        batch->gcm_status[batch->gcm_count] = step->status;
        th_batch_add_gcm(batch, step->layer, clear, step->clear_len, step->secret,
                         step->packet + step->clear_len, step->len - step->clear_len,
                         th_rtp_ssrc(clear), step->index);
    }
    batch->steps[batch->step_count++] = *step;
    batch->count++;
}

enum th_status th_seal_check(const struct th_layer *layer, const uint8_t *rtp, size_t header_len,
                             enum th_cryptex mode, bool *cryptex)
{
    bool wanted = mode != TH_CRYPTEX_MODE_OFF && th_has_private_fields(rtp);
    *cryptex = wanted && (th_is_cryptex(rtp) || th_cryptex_can_carry(rtp));
    if (*cryptex)
        return TH_OK;
    if (th_is_cryptex(rtp))
        return TH_CRYPTEX_OFF;
    if (layer->cryptex == TH_CRYPTEX_MODE_REQUIRED && th_has_private_fields(rtp))
        return TH_CRYPTEX_REQUIRED;
    if (layer->encrypts_elements && !th_elements_can_crypt(layer, rtp, header_len))
        return TH_BAD_EXTENSION;
    return TH_OK;
}

enum th_status th_batch_add_seal_steps(struct th_batch *batch, const struct th_layer *layer,
                                       uint8_t *packet, size_t size, size_t header_len,
                                       const uint8_t *payload, size_t payload_len, uint64_t index,
                                       size_t *len, enum th_cryptex mode)
{
    struct th_batch_step step = {.layer = layer, .packet = packet, .index = index};
    enum th_status status = th_seal_check(layer, packet, header_len, mode, &step.cryptex);
    if (status != TH_OK)
        return status;
    bool add_block = step.cryptex && !(packet[0] & TH_RTP_EXTENSION);
    if (add_block)
        header_len += 4;
    *len = header_len + payload_len + th_layer_trailer_len(layer);
    if (*len > size)
        return TH_TOO_BIG;

    step.header_len = step.clear_len = (uint32_t)header_len;
    step.len = (uint32_t)(header_len + payload_len);
    step.secret = payload;
    if (step.cryptex) {
        if (payload != packet + header_len)
            memmove(packet + header_len, payload, payload_len);
        if (add_block)
            th_cryptex_add_block(packet);
        th_cryptex_mark(packet);
        th_cryptex_gather(packet);
        step.clear_len = TH_CRYPTEX_CLEAR_LEN;
        step.secret = packet + TH_CRYPTEX_CLEAR_LEN;
    }
    add_step(batch, &step, packet);
    return TH_OK;
}

static enum th_status check_cryptex(const uint8_t *rtp, enum th_cryptex mode)
{
    if (th_is_cryptex(rtp))
        return mode == TH_CRYPTEX_MODE_OFF ? TH_CRYPTEX_OFF : TH_OK;
    return mode == TH_CRYPTEX_MODE_REQUIRED && th_has_private_fields(rtp) ? TH_CRYPTEX_REQUIRED
                                                                          : TH_OK;
}

void th_batch_add_open_steps(struct th_batch *batch, const struct th_layer *layer,
                             const uint8_t *packet, size_t len, size_t header_len, uint8_t *plain,
                             uint64_t index, enum th_status *status)
{
    size_t trailer_len = th_layer_trailer_len(layer);
    if (len < header_len + trailer_len)
        *status = TH_MALFORMED;
    else if (!th_layer_mki_matches(layer, packet + len - trailer_len + th_layer_mki_offset(layer)))
        *status = TH_AUTH;
    else
        *status = check_cryptex(packet, layer->cryptex);
    if (*status != TH_OK)
        return;
    bool cryptex = th_is_cryptex(packet);
    struct th_batch_step step = {.layer = layer,
                                 .packet = plain,
                                 .status = status,
                                 .index = index,
                                 .header_len = (uint32_t)header_len,
                                 .clear_len = cryptex ? TH_CRYPTEX_CLEAR_LEN : (uint32_t)header_len,
                                 .len = (uint32_t)(len - trailer_len),
                                 .cryptex = cryptex};

    /* HMAC writes the rollover counter over the tag, and gathering moves the CSRCs. */
    bool needs_copy = !layer->gcm || (cryptex && th_rtp_csrc_end(packet) > TH_RTP_FIXED_LEN);
    if (plain != packet)
        memcpy(plain, packet, needs_copy ? len : step.clear_len);
    step.secret = (needs_copy ? plain : packet) + step.clear_len;
    if (!layer->gcm)
        memcpy(step.tag, packet + step.len + layer->mki_len, layer->tag_len);
    else if (cryptex)
        th_cryptex_gather(plain);
    add_step(batch, &step, plain);
}

static bool run_counter_mode(struct th_batch *batch)
{
    struct th_ctr_job jobs[TH_BATCH_MAX];
    unsigned count = 0;
    for (unsigned i = 0; i < batch->step_count; i++) {
        const struct th_batch_step *step = &batch->steps[i];
        if (step->layer->gcm || !is_live(step) || step->len == step->clear_len)
            continue;
        struct th_ctr_job *job = &jobs[count++];
        *job = (struct th_ctr_job){.key = &step->layer->rtp.cm.ctr,
                                   .key_len = step->layer->key_len,
                                   .src = step->secret,
                                   .dst = step->packet + step->clear_len,
                                   .len = step->len - step->clear_len};
        th_counter_iv(job->iv, step->layer->salt, th_rtp_ssrc(step->packet), step->index);
    }
    return count == 0 || batch->crypto->ctr(batch->crypto, jobs, count) == 0;
}

static void write_mki(const struct th_batch_step *step)
{
    const struct th_layer *layer = step->layer;
    if (layer->mki_len)
        memcpy(step->packet + step->len + th_layer_mki_offset(layer), layer->mki, layer->mki_len);
}

/* RFC 3711 4.2: the tag covers the packet and then its rollover counter. */
static bool run_hmac(struct th_batch *batch)
{
    struct th_hmac_job jobs[TH_BATCH_MAX];
    const struct th_batch_step *owners[TH_BATCH_MAX];
    unsigned count = 0;
    for (unsigned i = 0; i < batch->step_count; i++) {
        const struct th_batch_step *step = &batch->steps[i];
        if (step->layer->gcm)
            continue;
        th_store32(step->packet + step->len, (uint32_t)(step->index >> 16));
        owners[count] = step;
        jobs[count++] = (struct th_hmac_job){
            .key = &step->layer->rtp.cm.hmac, .src = step->packet, .len = step->len + 4};
    }
    bool ok = count == 0 || batch->crypto->hmac_sha1(batch->crypto, jobs, count) == 0;

    for (unsigned i = 0; i < count; i++) {
        const struct th_batch_step *step = owners[i];
        size_t tag_len = step->layer->tag_len;
        write_mki(step);
        memcpy(step->packet + step->len + step->layer->mki_len,
               step->status ? step->tag : jobs[i].digest, tag_len);
        if (step->status && (!jobs[i].ok || CRYPTO_memcmp(step->tag, jobs[i].digest, tag_len)))
            *step->status = TH_AUTH;
    }
    return ok;
}

static bool crypt_elements(const struct th_batch *batch, const struct th_batch_step *step)
{
    return th_elements_crypt(batch->crypto, step->layer, step->packet, step->header_len,
                             step->index);
}

/* RFC 6904 3: elements are encrypted before any tag is computed. */
static bool start_seals(struct th_batch *batch)
{
    bool ok = true;
    for (unsigned i = 0; i < batch->step_count; i++)
        if (uses_elements(&batch->steps[i]))
            ok &= crypt_elements(batch, &batch->steps[i]);
    return run_counter_mode(batch) && ok;
}

static bool finish_seals(struct th_batch *batch)
{
    for (unsigned i = 0; i < batch->step_count; i++) {
        if (batch->steps[i].cryptex)
            th_cryptex_scatter(batch->steps[i].packet);
        if (batch->steps[i].layer->gcm)
            write_mki(&batch->steps[i]);
    }
    return run_hmac(batch);
}

bool th_batch_seal(struct th_batch *batch)
{
    struct th_crypto *crypto = batch->crypto;
    bool ok = batch->step_count == 0 || start_seals(batch);
    if (batch->gcm_count)
        ok &= crypto->gcm_seal(crypto, batch->gcm, batch->gcm_count) == 0;
    if (batch->step_count)
        ok &= finish_seals(batch);
    th_batch_init(batch, crypto);
    return ok;
}

static void finish_opens(struct th_batch *batch)
{
    struct th_batch_step *const end = batch->steps + batch->step_count;
    run_hmac(batch);
    for (struct th_batch_step *step = batch->steps; step < end; step++)
        if (!step->layer->gcm && step->cryptex && is_live(step))
            th_cryptex_gather(step->packet);
    bool decrypted = run_counter_mode(batch);

    for (struct th_batch_step *step = batch->steps; step < end; step++) {
        if (!decrypted && !step->layer->gcm)
            *step->status = TH_AUTH;
        if (!is_live(step))
            continue;
        if (step->cryptex) {
            th_cryptex_scatter(step->packet);
            th_cryptex_unmark(step->packet);
        } else if (uses_elements(step) && !crypt_elements(batch, step)) {
            *step->status = TH_BAD_EXTENSION;
        }
    }
}

void th_batch_open(struct th_batch *batch)
{
    struct th_crypto *crypto = batch->crypto;
    if (batch->gcm_count && th_unlikely(crypto->gcm_open(crypto, batch->gcm, batch->gcm_count)))
        for (unsigned i = 0; i < batch->gcm_count; i++)
            if (!batch->gcm[i].ok)
                *batch->gcm_status[i] = TH_AUTH;
    if (batch->step_count)
        finish_opens(batch);
    th_batch_init(batch, crypto);
}
