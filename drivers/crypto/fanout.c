#include "crypto/fanout.h"

#include <string.h>

static unsigned gcm_fan_out(struct th_crypto *crypto, const struct th_gcm_fanout *fanouts,
                            unsigned count)
{
    unsigned failed = 0;

    for (const struct th_gcm_fanout *fanout = fanouts; fanout < fanouts + count; fanout++) {
        for (const struct th_gcm_copy *copy = fanout->copies; copy < fanout->copies + fanout->count;
             copy++) {
            struct th_gcm_job job = {.key = copy->key,
                                     .key_len = fanout->key_len,
                                     .aad = copy->packet,
                                     .aad_len = fanout->aad_len,
                                     .src = fanout->text,
                                     .dst = copy->packet + fanout->aad_len,
                                     .len = fanout->len};

            memcpy(job.iv, copy->iv, sizeof(job.iv));
            failed += crypto->gcm_seal(crypto, &job, 1);
        }
    }
    return failed;
}

static void lane_expand(struct th_crypto *crypto, struct th_lane_key *out,
                        const struct th_gcm_key *key, size_t key_len)
{
    (void)crypto;
    (void)key;
    (void)key_len;
    *out = (struct th_lane_key){0};
}

void th_crypto_add_fan_out(struct th_crypto *crypto)
{
    crypto->gcm_fan_out = gcm_fan_out;
    crypto->lane_expand = lane_expand;
    crypto->lane_min_copies = UINT32_MAX;
}
