/*
 * The portable driver. An EVP context holds pointers and cannot be shared, so an "expanded" key is
 * the raw key here, and each job keys one of the engine's contexts anew.
 */
#include "crypto/openssl.h"

#include <limits.h>
#include <openssl/evp.h>
#include <stdlib.h>
#include <string.h>

#include "crypto/fanout.h"
#include "crypto/hmac.h"

enum {
    AES_128,
    AES_256,
    KEY_SIZES
};

struct cipher {
    EVP_CIPHER_CTX *context[KEY_SIZES];
    bool keyed[KEY_SIZES];
};

struct openssl_engine {
    struct th_crypto crypto;
    struct cipher gcm;
    struct cipher ctr;
    struct cipher ecb;
};

static struct openssl_engine *engine_of(struct th_crypto *crypto)
{
    return (struct openssl_engine *)crypto;
}

static void gcm_expand(struct th_crypto *crypto, struct th_gcm_key *out, const uint8_t *key,
                       size_t len)
{
    (void)crypto;
    memcpy(out->bytes, key, len);
}

static void ctr_expand(struct th_crypto *crypto, struct th_ctr_key *out, const uint8_t *key,
                       size_t len)
{
    (void)crypto;
    memcpy(out->bytes, key, len);
}

static void hmac_expand(struct th_crypto *crypto, struct th_hmac_key *out,
                        const uint8_t key[TH_SHA1_LEN])
{
    (void)crypto;
    memcpy(out->bytes, key, TH_SHA1_LEN);
}

static EVP_CIPHER_CTX *start(struct cipher *cipher, const uint8_t *key, size_t key_len,
                             const uint8_t *iv, bool encrypt)
{
    int size = key_len == 16 ? AES_128 : AES_256;
    EVP_CIPHER_CTX *context = cipher->context[size];

    cipher->keyed[size] = true;
    return EVP_CipherInit_ex2(context, NULL, key, iv, encrypt, NULL) ? context : NULL;
}

/* Overwrites the schedule of a burst's last key, which would otherwise outlive its retirement. */
static void forget_keys(struct cipher *cipher)
{
    static const uint8_t zeros[32];

    for (int size = 0; size < KEY_SIZES; size++)
        if (cipher->keyed[size])
            cipher->keyed[size] =
                !EVP_CipherInit_ex2(cipher->context[size], NULL, zeros, NULL, 1, NULL);
}

static bool update(EVP_CIPHER_CTX *context, uint8_t *dst, const uint8_t *src, uint32_t len)
{
    int written;

    return len == 0 || (len <= INT_MAX && EVP_CipherUpdate(context, dst, &written, src, (int)len));
}

static bool gcm_one(struct cipher *gcm, const struct th_gcm_job *job, bool seal)
{
    EVP_CIPHER_CTX *context = start(gcm, job->key->bytes, job->key_len, job->iv, seal);
    uint8_t no_output[EVP_MAX_BLOCK_LENGTH];
    int written;

    if (!context || !update(context, NULL, job->aad, job->aad_len) ||
        !update(context, job->dst, job->src, job->len))
        return false;
    if (seal)
        return EVP_CipherFinal_ex(context, no_output, &written) &&
               EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_GET_TAG, TH_GCM_TAG_LEN,
                                   job->dst + job->len) > 0;
    return EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_SET_TAG, TH_GCM_TAG_LEN,
                               (void *)(job->src + job->len)) > 0 &&
           EVP_CipherFinal_ex(context, no_output, &written);
}

static unsigned gcm_burst(struct cipher *gcm, struct th_gcm_job *jobs, unsigned count, bool seal)
{
    unsigned failed = 0;

    for (unsigned i = 0; i < count; i++) {
        jobs[i].ok = gcm_one(gcm, &jobs[i], seal);
        failed += !jobs[i].ok;
    }
    forget_keys(gcm);
    return failed;
}

static unsigned gcm_seal(struct th_crypto *crypto, struct th_gcm_job *jobs, unsigned count)
{
    return gcm_burst(&engine_of(crypto)->gcm, jobs, count, true);
}

static unsigned gcm_open(struct th_crypto *crypto, struct th_gcm_job *jobs, unsigned count)
{
    return gcm_burst(&engine_of(crypto)->gcm, jobs, count, false);
}

static unsigned ctr(struct th_crypto *crypto, struct th_ctr_job *jobs, unsigned count)
{
    struct cipher *cipher = &engine_of(crypto)->ctr;
    unsigned failed = 0;

    for (struct th_ctr_job *job = jobs; job < jobs + count; job++) {
        EVP_CIPHER_CTX *context = start(cipher, job->key->bytes, job->key_len, job->iv, true);

        job->ok = context && update(context, job->dst, job->src, job->len);
        failed += !job->ok;
    }
    forget_keys(cipher);
    return failed;
}

static bool ctr_once_one(struct cipher *cipher, const struct th_ctr_once_job *job)
{
    EVP_CIPHER_CTX *context = start(cipher, job->key, job->key_len, job->iv, true);
    uint8_t text[4 * TH_AES_BLOCK_LEN];

    for (uint32_t at = 0; context && at < job->len; at += sizeof(text)) {
        uint32_t len = job->len - at < sizeof(text) ? job->len - at : sizeof(text);

        if (!update(context, text, job->data + at, len))
            return false;
        for (uint32_t i = 0; i < len; i++)
            job->data[at + i] ^= (job->data[at + i] ^ text[i]) & job->mask[at + i];
    }
    return context != NULL;
}

static unsigned ctr_once(struct th_crypto *crypto, const struct th_ctr_once_job *jobs,
                         unsigned count)
{
    struct cipher *cipher = &engine_of(crypto)->ctr;
    unsigned failed = 0;

    for (unsigned i = 0; i < count; i++)
        failed += !ctr_once_one(cipher, &jobs[i]);
    forget_keys(cipher);
    return failed;
}

static unsigned hmac_sha1(struct th_crypto *crypto, struct th_hmac_job *jobs, unsigned count)
{
    unsigned failed = 0;

    (void)crypto;
    for (unsigned i = 0; i < count; i++) {
        th_hmac_sha1_single(jobs[i].key->bytes, &jobs[i]);
        failed += !jobs[i].ok;
    }
    return failed;
}

static bool decrypt_block(struct th_crypto *crypto, const struct th_gcm_key *key, size_t key_len,
                          uint8_t block[TH_AES_BLOCK_LEN])
{
    struct cipher *cipher = &engine_of(crypto)->ecb;
    EVP_CIPHER_CTX *context = start(cipher, key->bytes, key_len, NULL, false);
    bool ok = context && EVP_CIPHER_CTX_set_padding(context, 0) &&
              update(context, block, block, TH_AES_BLOCK_LEN);

    forget_keys(cipher);
    return ok;
}

static bool hmac_sha1_suffixes(struct th_crypto *crypto, const struct th_hmac_key *key,
                               const uint8_t *src, size_t len, const uint32_t *suffixes,
                               unsigned count, uint8_t (*digests)[TH_SHA1_LEN])
{
    (void)crypto;
    return th_hmac_sha1_suffixes(key->bytes, src, len, suffixes, count, digests);
}

static void destroy(struct th_crypto *crypto)
{
    struct openssl_engine *engine = engine_of(crypto);

    for (int size = 0; size < KEY_SIZES; size++) {
        EVP_CIPHER_CTX_free(engine->gcm.context[size]);
        EVP_CIPHER_CTX_free(engine->ctr.context[size]);
        EVP_CIPHER_CTX_free(engine->ecb.context[size]);
    }
    free(engine);
}

static bool add_context(EVP_CIPHER_CTX **context, const EVP_CIPHER *algorithm)
{
    *context = EVP_CIPHER_CTX_new();
    return *context && EVP_CipherInit_ex2(*context, algorithm, NULL, NULL, 1, NULL);
}

struct th_crypto *th_openssl_new(enum th_isa cap, const char **reason)
{
    struct openssl_engine *engine = calloc(1, sizeof(*engine));

    (void)cap;
    if (!engine) {
        *reason = "out of memory";
        return NULL;
    }
    engine->crypto = (struct th_crypto){
        .driver = "openssl",
        .isa = "portable",
        .gcm_expand = gcm_expand,
        .ctr_expand = ctr_expand,
        .hmac_expand = hmac_expand,
        .gcm_seal = gcm_seal,
        .gcm_open = gcm_open,
        .ctr = ctr,
        .ctr_once = ctr_once,
        .hmac_sha1 = hmac_sha1,
        .decrypt_block = decrypt_block,
        .hmac_sha1_suffixes = hmac_sha1_suffixes,
        .destroy = destroy,
        .short_job_spans = {{0, 16}, {0, 0}},
    };
    if (!add_context(&engine->gcm.context[AES_128], EVP_aes_128_gcm()) ||
        !add_context(&engine->gcm.context[AES_256], EVP_aes_256_gcm()) ||
        !add_context(&engine->ctr.context[AES_128], EVP_aes_128_ctr()) ||
        !add_context(&engine->ctr.context[AES_256], EVP_aes_256_ctr()) ||
        !add_context(&engine->ecb.context[AES_128], EVP_aes_128_ecb()) ||
        !add_context(&engine->ecb.context[AES_256], EVP_aes_256_ecb())) {
        destroy(&engine->crypto);
        *reason = "OpenSSL does not provide AES-GCM, CTR and ECB; check its provider configuration";
        return NULL;
    }
    th_crypto_add_fan_out(&engine->crypto);
    return &engine->crypto;
}
