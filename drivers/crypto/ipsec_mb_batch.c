/* The library's burst calls, which this file uses, return when all of their jobs are done. */
#include "crypto/ipsec_mb_batch.h"

#include <assert.h>
#include <string.h>

#include "crypto/hmac.h"

/* The lanes count bytes in 16 bits, and the library refuses an empty message. */
#define HMAC_MAX_LEN 65534

struct hmac_key {
    uint8_t inner_state[TH_SHA1_LEN];
    uint8_t outer_state[TH_SHA1_LEN];
    uint8_t raw[TH_SHA1_LEN]; /* for what the library cannot do */
};
static_assert(sizeof(struct hmac_key) <= sizeof(struct th_hmac_key), "the HMAC key must fit");

static void ctr_expand(struct th_crypto *crypto, struct th_ctr_key *out, const uint8_t *key,
                       size_t len)
{
    IMB_MGR *manager = th_ipsec_mb_of(crypto)->manager;
    struct th_ctr_key decryption_schedule;

    (len == 16 ? manager->keyexp_128 : manager->keyexp_256)(key, out, &decryption_schedule);
    explicit_bzero(&decryption_schedule, sizeof(decryption_schedule));
}

static void hmac_expand(struct th_crypto *crypto, struct th_hmac_key *out,
                        const uint8_t key[TH_SHA1_LEN])
{
    IMB_MGR *manager = th_ipsec_mb_of(crypto)->manager;
    struct hmac_key *expanded = (struct hmac_key *)out;
    uint8_t block[TH_SHA1_BLOCK_LEN];

    th_hmac_pad_key(block, key, TH_HMAC_INNER_PAD);
    IMB_SHA1_ONE_BLOCK(manager, block, expanded->inner_state);
    th_hmac_pad_key(block, key, TH_HMAC_OUTER_PAD);
    IMB_SHA1_ONE_BLOCK(manager, block, expanded->outer_state);
    memcpy(expanded->raw, key, TH_SHA1_LEN);
    explicit_bzero(block, sizeof(block));
}

/* Passes each status on to the flag that user_data points at, and counts the failures. */
static unsigned report(IMB_JOB *batch, unsigned count)
{
    unsigned failed = 0;

    for (unsigned i = 0; i < count; i++) {
        bool ok = batch[i].status == IMB_STATUS_COMPLETED;

        *(bool *)batch[i].user_data = ok;
        failed += !ok;
        batch[i].status = IMB_STATUS_BEING_PROCESSED;
    }
    return failed;
}

static unsigned flush_ctr(struct th_ipsec_mb *engine, unsigned count)
{
    IMB_JOB *batch = engine->ctr_batch;

    if (count > 0)
        IMB_SUBMIT_CIPHER_BURST(engine->manager, batch, count, IMB_CIPHER_CNTR, IMB_DIR_ENCRYPT,
                                (IMB_KEY_SIZE_BYTES)batch->key_len_in_bytes);
    return report(batch, count);
}

static unsigned ctr(struct th_crypto *crypto, struct th_ctr_job *jobs, unsigned count)
{
    struct th_ipsec_mb *engine = th_ipsec_mb_of(crypto);
    unsigned queued = 0;
    unsigned failed = 0;

    for (struct th_ctr_job *job = jobs; job < jobs + count; job++) {
        if (job->len == 0) { /* The library refuses an empty job. */
            job->ok = true;
            continue;
        }
        /* A batch has one key size. */
        if (queued == TH_IPSEC_MB_BATCH || job->key_len != engine->ctr_batch->key_len_in_bytes) {
            failed += flush_ctr(engine, queued);
            queued = 0;
        }
        IMB_JOB *next = &engine->ctr_batch[queued++];
        next->enc_keys = job->key;
        next->key_len_in_bytes = job->key_len;
        next->src = job->src;
        next->dst = job->dst;
        next->msg_len_to_cipher_in_bytes = job->len;
        next->iv = job->iv;
        next->iv_len_in_bytes = sizeof(job->iv);
        next->user_data = &job->ok;
    }
    return failed + flush_ctr(engine, queued);
}

static unsigned flush_hmac(struct th_ipsec_mb *engine, unsigned count)
{
    if (count > 0)
        IMB_SUBMIT_HASH_BURST(engine->manager, engine->hmac_batch, count, IMB_AUTH_HMAC_SHA_1);
    return report(engine->hmac_batch, count);
}

static unsigned hmac_sha1(struct th_crypto *crypto, struct th_hmac_job *jobs, unsigned count)
{
    struct th_ipsec_mb *engine = th_ipsec_mb_of(crypto);
    unsigned queued = 0;
    unsigned failed = 0;

    for (struct th_hmac_job *job = jobs; job < jobs + count; job++) {
        const struct hmac_key *key = (const struct hmac_key *)job->key;

        if (job->len == 0 || job->len > HMAC_MAX_LEN) {
            th_hmac_sha1_single(key->raw, job);
            failed += !job->ok;
            continue;
        }
        if (queued == TH_IPSEC_MB_BATCH) {
            failed += flush_hmac(engine, queued);
            queued = 0;
        }
        IMB_JOB *next = &engine->hmac_batch[queued++];
        next->u.HMAC._hashed_auth_key_xor_ipad = key->inner_state;
        next->u.HMAC._hashed_auth_key_xor_opad = key->outer_state;
        next->src = job->src;
        next->msg_len_to_hash_in_bytes = job->len;
        next->auth_tag_output = job->digest;
        next->auth_tag_output_len_in_bytes = sizeof(job->digest);
        next->user_data = &job->ok;
    }
    return failed + flush_hmac(engine, queued);
}

static bool hmac_sha1_suffixes(struct th_crypto *crypto, const struct th_hmac_key *key,
                               const uint8_t *src, size_t len, const uint32_t *suffixes,
                               unsigned count, uint8_t (*digests)[TH_SHA1_LEN])
{
    (void)crypto;
    return th_hmac_sha1_suffixes(((const struct hmac_key *)key)->raw, src, len, suffixes, count,
                                 digests);
}

void th_ipsec_mb_add_batched(struct th_ipsec_mb *engine)
{
    engine->crypto.ctr_expand = ctr_expand;
    engine->crypto.hmac_expand = hmac_expand;
    engine->crypto.ctr = ctr;
    engine->crypto.hmac_sha1 = hmac_sha1;
    engine->crypto.hmac_sha1_suffixes = hmac_sha1_suffixes;
}
