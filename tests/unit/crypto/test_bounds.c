/* What a job may touch. ASan cannot see into assembly, so the buffers lie against guard pages. */
#include "engines.h"
#include "guards.h"
#include "reference.h"
#include "unit.h"

#include <string.h>

#define SHORT_JOB 240

enum edge {
    AT_START,
    AT_END
};
enum area {
    AAD,
    INPUT,
    OUTPUT,
    AREAS
};

static uint8_t *areas[AREAS];
static uint8_t expected[GUARDED_LEN];
static uint64_t seed = 1;

static uint8_t *place(enum area area, enum edge edge, size_t len)
{
    return areas[area] + (edge == AT_END ? GUARDED_LEN - len : 0);
}

static struct th_gcm_job seal_job(const struct test_key *key, enum edge edge, uint32_t aad_len,
                                  uint32_t len)
{
    return (struct th_gcm_job){.key = &key->gcm,
                               .key_len = key->len,
                               .aad = place(AAD, edge, aad_len),
                               .aad_len = aad_len,
                               .src = place(INPUT, edge, len),
                               .dst = place(OUTPUT, edge, len + TH_GCM_TAG_LEN),
                               .len = len};
}

static void check_gcm(struct th_crypto *crypto, const struct test_key *key, struct th_gcm_job job)
{
    uint8_t *plaintext = (uint8_t *)job.src;

    reference_seal(key, &job, expected);
    CU_ASSERT_EQUAL(crypto->gcm_seal(crypto, &job, 1), 0);
    CU_ASSERT(memcmp(job.dst, expected, job.len + TH_GCM_TAG_LEN) == 0);

    memcpy(expected, plaintext, job.len);
    memset(plaintext, 0, job.len);
    job.src = job.dst;
    job.dst = plaintext;
    CU_ASSERT_EQUAL(crypto->gcm_open(crypto, &job, 1), 0);
    CU_ASSERT(memcmp(plaintext, expected, job.len) == 0);
}

/* `expected` holds the whole of the job's input in counter mode. */
static void check_ctr_once(struct th_crypto *crypto, const struct test_key *key, enum edge edge,
                           const struct th_ctr_job *ctr)
{
    struct th_ctr_once_job job = {.key = key->raw,
                                  .key_len = key->len,
                                  .mask = place(AAD, edge, ctr->len),
                                  .data = memcpy(ctr->dst, ctr->src, ctr->len),
                                  .len = (uint16_t)ctr->len};

    for (size_t i = 0; i < job.len; i++)
        expected[i] = (expected[i] & job.mask[i]) | (ctr->src[i] & ~job.mask[i]);
    CU_ASSERT_EQUAL(crypto->ctr_once(crypto, &job, 1), 0);
    CU_ASSERT(memcmp(job.data, expected, job.len) == 0);
}

static void check_all(struct th_crypto *crypto, const struct test_key *key, enum edge edge,
                      uint32_t len)
{
    const uint8_t *src = place(INPUT, edge, len);
    struct th_hmac_job hmac = {.key = &key->hmac, .src = src, .len = len};
    struct th_ctr_job ctr = {.key = &key->ctr, .key_len = key->len, .src = src, .len = len};

    check_gcm(crypto, key, seal_job(key, edge, 20, len));
    check_gcm(crypto, key, seal_job(key, edge, len, len % 40));

    ctr.dst = place(OUTPUT, edge, len);
    reference_ctr(key, &ctr, expected);
    CU_ASSERT_EQUAL(crypto->ctr(crypto, &ctr, 1), 0);
    CU_ASSERT(memcmp(ctr.dst, expected, len) == 0);
    if (len <= UINT16_MAX)
        check_ctr_once(crypto, key, edge, &ctr);

    reference_hmac(key, &hmac, expected);
    CU_ASSERT_EQUAL(crypto->hmac_sha1(crypto, &hmac, 1), 0);
    CU_ASSERT(memcmp(hmac.digest, expected, TH_SHA1_LEN) == 0);
}

static void check_lengths(struct th_crypto *crypto, uint32_t first, uint32_t last)
{
    struct test_key key;

    for (uint8_t key_len = 16; key_len <= 32; key_len += 16) {
        test_key_init(&key, crypto, key_len, &seed);
        for (uint32_t len = first; len <= last; len++) {
            check_all(crypto, &key, AT_START, len);
            check_all(crypto, &key, AT_END, len);
        }
    }
}

ENGINE_TEST(packets_stay_between_guard_pages)
{
    check_lengths(crypto, 0, 1500);
}

/* The counter carries into its second byte near 4 KiB, and 16-bit lengths end at 64 KiB. */
ENGINE_TEST(long_messages_cross_the_counter_and_length_limits)
{
    check_lengths(crypto, 4040, 4120);
    check_lengths(crypto, 65530, 65540);
}

ENGINE_TEST(raw_keys_are_read_exactly)
{
    struct test_key key;
    struct test_key other;

    for (uint8_t len = 16; len <= 32; len += 16) {
        test_key_init(&key, crypto, len, &seed);
        other = key;
        memset(&other, 0, offsetof(struct test_key, raw));
        crypto->gcm_expand(crypto, &other.gcm, memcpy(place(AAD, AT_END, len), key.raw, len), len);
        crypto->ctr_expand(crypto, &other.ctr, place(AAD, AT_END, len), len);
        crypto->hmac_expand(crypto, &other.hmac,
                            memcpy(place(AAD, AT_END, TH_SHA1_LEN), key.raw, TH_SHA1_LEN));
        check_all(crypto, &other, AT_END, 179);
    }
}

ENGINE_TEST(empty_aad_needs_no_pointer)
{
    struct test_key key;

    test_key_init(&key, crypto, 16, &seed);
    struct th_gcm_job job = seal_job(&key, AT_END, 0, 179);
    job.aad = NULL;
    check_gcm(crypto, &key, job);
}

ENGINE_TEST(short_jobs_need_only_the_stated_spans)
{
    struct test_key whole;
    struct test_key partial;

    test_key_init(&whole, crypto, 16, &seed);
    partial = whole;
    unit_fill(&seed, &partial.gcm, sizeof(partial.gcm));
    for (size_t i = 0; i < UNIT_COUNT(crypto->short_job_spans); i++) {
        struct th_key_span span = crypto->short_job_spans[i];

        memcpy(partial.gcm.bytes + span.offset, whole.gcm.bytes + span.offset, span.len);
    }
    for (uint32_t len = 0; len <= SHORT_JOB; len++)
        for (uint32_t aad_len = 12; aad_len <= 76; aad_len += 8)
            check_gcm(crypto, &partial, seal_job(&partial, AT_END, aad_len, len));
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(packets_stay_between_guard_pages),
        UNIT_TEST(long_messages_cross_the_counter_and_length_limits),
        UNIT_TEST(raw_keys_are_read_exactly),
        UNIT_TEST(empty_aad_needs_no_pointer),
        UNIT_TEST(short_jobs_need_only_the_stated_spans),
        CU_TEST_INFO_NULL,
    };

    for (size_t i = 0; i < AREAS; i++)
        areas[i] = map_between_guards(&seed);
    return unit_run("crypto bounds", tests);
}
