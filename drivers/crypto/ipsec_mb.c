/* The default driver: the choice of ipsec-mb's instruction set, and AES-GCM by its direct calls. */
#include "crypto/ipsec_mb.h"

#include <assert.h>
#include <dlfcn.h>
#include <emmintrin.h>
#include <stdlib.h>
#include <string.h>

#include "crypto/aes_decrypt.h"
#include "crypto/ctr_once.h"
#include "crypto/fanout.h"
#include "crypto/ipsec_mb_batch.h"
#include "crypto/ipsec_mb_engine.h"
#include "crypto/prefetch.h"

static_assert(sizeof(struct gcm_key_data) <= sizeof(struct th_gcm_key),
              "this ipsec-mb has larger GCM keys: define TH_GCM_KEY_SIZE as their size");
static_assert(alignof(struct gcm_key_data) <= alignof(struct th_gcm_key),
              "this ipsec-mb needs its GCM keys aligned more strictly");

#define KEY_SIZE_1_4 1264 /* 1.4 keeps the soname of 1.3, but writes larger keys */
#define HASH_KEYS offsetof(struct gcm_key_data, ghash_keys)

/* The library's code paths, best first. */
static const struct code_path {
    const char *name;
    enum th_isa isa;
    uint64_t features;
    void (*init)(IMB_MGR *);
    /*
     * The hash keys that a short job reads in version 1.3. With VAES these are the last 15 of 48
     * powers; otherwise all 8, which the two oldest paths follow with 8 Karatsuba terms.
     */
    struct th_key_span hash_keys;
} paths[] = {
    {"avx512-vaes", TH_ISA_AVX512, IMB_CPUFLAGS_AVX512_T2, init_mb_mgr_avx512, {768, 240}},
    {"avx512", TH_ISA_AVX512, IMB_CPUFLAGS_AVX512, init_mb_mgr_avx512, {240, 128}},
#if IMB_VERSION_NUM >= IMB_VERSION(2, 0, 0)
    {"avx2-vaes", TH_ISA_AVX2, IMB_CPUFLAGS_AVX2_T2, init_mb_mgr_avx2, {0, 0}},
#endif
    {"avx2", TH_ISA_AVX2, IMB_CPUFLAGS_AVX2, init_mb_mgr_avx2, {240, 128}},
#ifdef IMB_CPUFLAGS_AVX
    {"avx", TH_ISA_AVX, IMB_CPUFLAGS_AVX, init_mb_mgr_avx, {240, 256}},
#endif
    {"sse", TH_ISA_SSE, IMB_CPUFLAGS_SSE, init_mb_mgr_sse, {240, 256}},
};

/* Version 1.3 trusts CPUID alone, but a kernel or hypervisor may leave the wide registers off. */
static bool registers_enabled(enum th_isa isa)
{
    if (isa == TH_ISA_AVX512)
        return __builtin_cpu_supports("avx512f");
    return isa == TH_ISA_SSE || __builtin_cpu_supports("avx");
}

static const struct code_path *best_path(enum th_isa cap)
{
    uint64_t features = imb_get_feature_flags();

    for (size_t i = 0; i < sizeof(paths) / sizeof(paths[0]); i++) {
        const struct code_path *path = &paths[i];

        if (path->isa <= cap && (features & path->features) == path->features &&
            registers_enabled(path->isa))
            return path;
    }
    return NULL;
}

bool th_ipsec_mb_usable(enum th_isa cap)
{
    return best_path(cap) != NULL;
}

/* Later versions arrange their tables differently, so for them the span is the whole table. */
static struct th_key_span short_job_hash_keys(const struct code_path *path)
{
    if (imb_get_version() < IMB_VERSION(1, 4, 0))
        return path->hash_keys;
    return (struct th_key_span){HASH_KEYS, sizeof(struct gcm_key_data) - HASH_KEYS};
}

static void gcm_expand(struct th_crypto *crypto, struct th_gcm_key *out, const uint8_t *key,
                       size_t len)
{
    IMB_MGR *manager = th_ipsec_mb_of(crypto)->manager;

    (len == 16 ? manager->gcm128_pre : manager->gcm256_pre)(key, (struct gcm_key_data *)out);
}

/*
 * With AVX-512 and VAES, a long job also reads the powers that precede a short job's. A caller may
 * have fetched only the latter, so the rest is fetched here, one job ahead.
 */
static inline __attribute__((always_inline)) void prefetch_next(const struct th_crypto *crypto,
                                                                const struct th_gcm_job *job,
                                                                const struct th_gcm_job *end)
{
    if (job + 1 < end && job[1].len > TH_SHORT_JOB)
        th_prefetch_key_span(job[1].key, HASH_KEYS, crypto->short_job_spans[1].offset);
}

static unsigned gcm_seal(struct th_crypto *crypto, struct th_gcm_job *jobs, unsigned count)
{
    struct th_ipsec_mb *engine = th_ipsec_mb_of(crypto);
    const IMB_MGR *manager = engine->manager;

    for (struct th_gcm_job *job = jobs; job < jobs + count; job++) {
        aes_gcm_enc_dec_t seal = job->key_len == 16 ? manager->gcm128_enc : manager->gcm256_enc;

        prefetch_next(crypto, job, jobs + count);
        seal((const struct gcm_key_data *)job->key, &engine->gcm_scratch, job->dst, job->src,
             job->len, job->iv, job->aad, job->aad_len, job->dst + job->len, TH_GCM_TAG_LEN);
        job->ok = true;
    }
    return 0;
}

static unsigned gcm_fan_out(struct th_crypto *crypto, const struct th_gcm_fanout *fanouts,
                            unsigned count)
{
    struct th_ipsec_mb *engine = th_ipsec_mb_of(crypto);
    const IMB_MGR *manager = engine->manager;

    for (const struct th_gcm_fanout *fanout = fanouts; fanout < fanouts + count; fanout++) {
        aes_gcm_enc_dec_t seal = fanout->key_len == 16 ? manager->gcm128_enc : manager->gcm256_enc;
        const struct th_gcm_copy *end = fanout->copies + fanout->count;

        for (const struct th_gcm_copy *copy = fanout->copies; copy < end; copy++) {
            uint8_t *dst = copy->packet + fanout->aad_len;

            if (end + fanout->upcoming - copy > TH_KEYS_AHEAD)
                th_prefetch_key(crypto, copy[TH_KEYS_AHEAD].key, fanout->len);
            seal((const struct gcm_key_data *)copy->key, &engine->gcm_scratch, dst, fanout->text,
                 fanout->len, copy->iv, copy->packet, fanout->aad_len, dst + fanout->len,
                 TH_GCM_TAG_LEN);
        }
    }
    return 0;
}

/* All 16 bytes are compared at once, so the time does not depend on where they differ. */
static bool tags_equal(const void *a, const void *b)
{
    return _mm_movemask_epi8(_mm_cmpeq_epi8(_mm_loadu_si128(a), _mm_loadu_si128(b))) == 0xffff;
}

static unsigned gcm_open(struct th_crypto *crypto, struct th_gcm_job *jobs, unsigned count)
{
    struct th_ipsec_mb *engine = th_ipsec_mb_of(crypto);
    const IMB_MGR *manager = engine->manager;
    unsigned failed = 0;

    for (struct th_gcm_job *job = jobs; job < jobs + count; job++) {
        aes_gcm_enc_dec_t open = job->key_len == 16 ? manager->gcm128_dec : manager->gcm256_dec;
        uint8_t tag[TH_GCM_TAG_LEN];

        prefetch_next(crypto, job, jobs + count);
        open((const struct gcm_key_data *)job->key, &engine->gcm_scratch, job->dst, job->src,
             job->len, job->iv, job->aad, job->aad_len, tag, sizeof(tag));
        job->ok = tags_equal(tag, job->src + job->len);
        failed += !job->ok;
    }
    return failed;
}

static bool decrypt_block(struct th_crypto *crypto, const struct th_gcm_key *key, size_t key_len,
                          uint8_t block[TH_AES_BLOCK_LEN])
{
    (void)crypto;
    th_aesni_decrypt(((const struct gcm_key_data *)key)->expanded_keys, key_len, block);
    return true;
}

static void destroy(struct th_crypto *crypto)
{
    struct th_ipsec_mb *engine = th_ipsec_mb_of(crypto);

    explicit_bzero(engine->manager, imb_get_mb_mgr_size());
    free_mb_mgr(engine->manager);
    explicit_bzero(&engine->gcm_scratch, sizeof(engine->gcm_scratch));
    if (engine->own_library)
        dlclose(engine->own_library);
    free(engine);
}

struct th_crypto *th_ipsec_mb_new(enum th_isa cap, const char **reason)
{
    const struct code_path *path = best_path(cap);

    if (!path) {
        *reason = "ipsec-mb needs a CPU with AES-NI, PCLMULQDQ and SSE4.2; expose them to this "
                  "machine, or choose the openssl crypto driver";
        return NULL;
    }
    if (imb_get_version() >= IMB_VERSION(1, 4, 0) && sizeof(struct th_gcm_key) < KEY_SIZE_1_4) {
        *reason =
            "the installed ipsec-mb has larger keys than the one twinhop was built with; rebuild "
            "twinhop, or choose the openssl crypto driver";
        return NULL;
    }
    struct th_ipsec_mb *engine = aligned_alloc(alignof(struct th_ipsec_mb), sizeof(*engine));
    if (engine)
        *engine = (struct th_ipsec_mb){.manager = alloc_mb_mgr(0)};
    if (!engine || !engine->manager) {
        free(engine);
        *reason = "out of memory";
        return NULL;
    }
    path->init(engine->manager);
    if (engine->manager->imb_errno != 0) {
        *reason = imb_get_strerror(engine->manager->imb_errno);
        destroy((struct th_crypto *)engine);
        return NULL;
    }
    engine->crypto = (struct th_crypto){
        .driver = "ipsec-mb",
        .isa = path->name,
        .gcm_expand = gcm_expand,
        .gcm_seal = gcm_seal,
        .gcm_open = gcm_open,
        .ctr_once = th_aesni_ctr_once,
        .decrypt_block = decrypt_block,
        .destroy = destroy,
        .short_job_spans = {{0, TH_AES_128_SCHEDULE_LEN}, short_job_hash_keys(path)},
    };
    th_ipsec_mb_add_batched(engine);
    th_crypto_add_fan_out(&engine->crypto);
    engine->crypto.gcm_fan_out = gcm_fan_out;
    return &engine->crypto;
}
