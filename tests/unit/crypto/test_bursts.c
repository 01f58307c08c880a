/* Bursts of mixed keys, key sizes and lengths: every engine against OpenSSL's one-shot calls. */
#include "engines.h"
#include "reference.h"
#include "unit.h"

#include <string.h>

#define LENGTHS 1501
#define MAX_AAD 96
#define ALIGNMENTS 32
#define MAX_BURST 70
#define KEYS 7
#define ROOM (ALIGNMENTS + LENGTHS + TH_GCM_TAG_LEN + 32)

/* One job's memory. `expected` covers all of `out`, so a stray write shows. */
static struct lane {
    alignas(64) uint8_t in[ROOM];
    alignas(64) uint8_t out[ROOM];
    uint8_t expected[ROOM];
    uint8_t aad[ALIGNMENTS + MAX_AAD];
    const struct test_key *key;
    uint8_t *src;
    uint8_t *dst;
    uint8_t *expected_dst;
    uint32_t len;
} lanes[MAX_BURST];

static struct test_key keys[KEYS];
static uint64_t seed = 1;

static uint32_t below(uint32_t limit)
{
    return (uint32_t)(unit_random(&seed) % limit);
}

static void make_keys(struct th_crypto *crypto)
{
    for (unsigned i = 0; i < KEYS; i++)
        test_key_init(&keys[i], crypto, i % 2 ? 32 : 16, &seed);
}

static void fill_lane(struct lane *lane, uint32_t len, unsigned alignment, bool in_place)
{
    unit_fill(&seed, lane->in, ALIGNMENTS + len);
    memcpy(lane->out, lane->in, ROOM);
    memcpy(lane->expected, lane->out, ROOM);
    lane->key = &keys[below(KEYS)];
    lane->len = len;
    lane->dst = lane->out + alignment;
    lane->src = in_place ? lane->dst : lane->in + below(ALIGNMENTS);
    lane->expected_dst = lane->expected + alignment;
}

static bool as_expected(const struct lane *lane)
{
    return memcmp(lane->out, lane->expected, ROOM) == 0;
}

/* Gives `check` every length once, scrambled, in bursts of random size. */
static void every_length(struct th_crypto *crypto, unsigned alignment, bool in_place,
                         void (*check)(struct th_crypto *, unsigned count))
{
    const uint32_t stride = 577; /* coprime to LENGTHS */

    for (uint32_t done = 0; done < LENGTHS;) {
        unsigned wanted = 1 + below(MAX_BURST);
        unsigned count = 0;

        while (count < wanted && done < LENGTHS)
            fill_lane(&lanes[count++], done++ * stride % LENGTHS, alignment, in_place);
        check(crypto, count);
    }
}

static struct th_gcm_job gcm_job(struct lane *lane)
{
    struct th_gcm_job job = {.key = &lane->key->gcm,
                             .key_len = lane->key->len,
                             .src = lane->src,
                             .dst = lane->dst,
                             .len = lane->len};

    job.aad = lane->aad + below(ALIGNMENTS);
    job.aad_len = below(MAX_AAD + 1);
    unit_fill(&seed, lane->aad, sizeof(lane->aad));
    unit_fill(&seed, job.iv, sizeof(job.iv));
    return job;
}

static void check_gcm(struct th_crypto *crypto, unsigned count)
{
    static uint8_t plaintext[MAX_BURST][LENGTHS];
    struct th_gcm_job jobs[MAX_BURST] = {0};

    for (unsigned i = 0; i < count; i++) {
        jobs[i] = gcm_job(&lanes[i]);
        memcpy(plaintext[i], jobs[i].src, jobs[i].len);
        reference_seal(lanes[i].key, &jobs[i], lanes[i].expected_dst);
    }
    CU_ASSERT_EQUAL(crypto->gcm_seal(crypto, jobs, count), 0);
    for (unsigned i = 0; i < count; i++) {
        struct lane *lane = &lanes[i];

        CU_ASSERT(jobs[i].ok && as_expected(lane));
        memcpy(lane->src, lane->expected_dst, lane->len + TH_GCM_TAG_LEN);
        memcpy(lane->expected_dst, plaintext[i], lane->len);
        jobs[i].ok = false;
    }
    CU_ASSERT_EQUAL(crypto->gcm_open(crypto, jobs, count), 0);
    for (unsigned i = 0; i < count; i++)
        CU_ASSERT(jobs[i].ok && as_expected(&lanes[i]));
}

static void check_ctr(struct th_crypto *crypto, unsigned count)
{
    struct th_ctr_job jobs[MAX_BURST] = {0};

    for (unsigned i = 0; i < count; i++) {
        const struct lane *lane = &lanes[i];

        jobs[i] = (struct th_ctr_job){.src = lane->src, .dst = lane->dst, .len = lane->len};
        jobs[i].key = &lane->key->ctr;
        jobs[i].key_len = lane->key->len;
        unit_fill(&seed, jobs[i].iv, sizeof(jobs[i].iv) - 2);
        reference_ctr(lane->key, &jobs[i], lane->expected_dst);
    }
    CU_ASSERT_EQUAL(crypto->ctr(crypto, jobs, count), 0);
    for (unsigned i = 0; i < count; i++)
        CU_ASSERT(jobs[i].ok && as_expected(&lanes[i]));
}

/* The jobs are cut to a few blocks, so that blocks of many jobs are worked on together. */
static void check_ctr_once(struct th_crypto *crypto, unsigned count)
{
    struct th_ctr_once_job jobs[MAX_BURST] = {0};

    for (unsigned i = 0; i < count; i++) {
        struct lane *lane = &lanes[i];
        struct th_ctr_job whole = {.src = lane->dst, .len = lane->len % 50};

        unit_fill(&seed, whole.iv, sizeof(whole.iv) - 2);
        unit_fill(&seed, lane->aad, sizeof(lane->aad));
        jobs[i] = (struct th_ctr_once_job){.key = lane->key->raw,
                                           .key_len = lane->key->len,
                                           .mask = lane->aad,
                                           .data = lane->dst,
                                           .len = (uint16_t)whole.len};
        memcpy(jobs[i].iv, whole.iv, sizeof(whole.iv));
        reference_ctr(lane->key, &whole, lane->expected_dst);
        for (uint32_t at = 0; at < whole.len; at++)
            lane->expected_dst[at] ^= (lane->expected_dst[at] ^ lane->dst[at]) & ~lane->aad[at];
    }
    CU_ASSERT_EQUAL(crypto->ctr_once(crypto, jobs, count), 0);
    for (unsigned i = 0; i < count; i++)
        CU_ASSERT(as_expected(&lanes[i]));
}

static void check_hmac(struct th_crypto *crypto, unsigned count)
{
    struct th_hmac_job jobs[MAX_BURST] = {0};
    uint8_t digest[TH_SHA1_LEN];

    for (unsigned i = 0; i < count; i++)
        jobs[i] = (struct th_hmac_job){
            .key = &lanes[i].key->hmac, .src = lanes[i].src, .len = lanes[i].len};
    CU_ASSERT_EQUAL(crypto->hmac_sha1(crypto, jobs, count), 0);
    for (unsigned i = 0; i < count; i++) {
        reference_hmac(lanes[i].key, &jobs[i], digest);
        CU_ASSERT(jobs[i].ok && memcmp(jobs[i].digest, digest, sizeof(digest)) == 0);
    }
}

ENGINE_TEST(gcm_agrees_at_every_length_and_alignment)
{
    for (unsigned alignment = 0; alignment < ALIGNMENTS; alignment++) {
        make_keys(crypto);
        every_length(crypto, alignment, false, check_gcm);
        every_length(crypto, alignment, true, check_gcm);
    }
}

ENGINE_TEST(ctr_agrees_at_every_length)
{
    make_keys(crypto);
    every_length(crypto, 0, false, check_ctr);
    every_length(crypto, 3, true, check_ctr);

    /* One key size, so that nothing but its own limit ends one of ipsec-mb's batches. */
    for (unsigned i = 0; i < KEYS; i++)
        test_key_init(&keys[i], crypto, 16, &seed);
    every_length(crypto, 5, false, check_ctr);
}

ENGINE_TEST(masked_ctr_agrees_under_raw_keys)
{
    make_keys(crypto);
    every_length(crypto, 3, true, check_ctr_once);
    for (unsigned i = 0; i < KEYS; i++)
        test_key_init(&keys[i], crypto, 16, &seed);
    every_length(crypto, 0, true, check_ctr_once);
}

ENGINE_TEST(hmac_agrees_at_every_length)
{
    make_keys(crypto);
    every_length(crypto, 0, false, check_hmac);
}

/* Flips one bit of what the tag covers: a byte of the tag itself, the text, the AAD or the nonce.
 */
static void damage(struct th_gcm_job *job, unsigned place)
{
    uint8_t *byte = &job->iv[below(12)];

    if (place < TH_GCM_TAG_LEN)
        byte = job->dst + job->len + place;
    else if (place % 3 == 0 && job->len > 0)
        byte = job->dst + below(job->len);
    else if (place % 3 == 1 && job->aad_len > 0)
        byte = (uint8_t *)job->aad + below(job->aad_len);
    *byte ^= 1U << below(8);
}

ENGINE_TEST(a_forgery_fails_its_own_job_alone)
{
    struct th_gcm_job jobs[MAX_BURST];

    make_keys(crypto);
    for (unsigned forged = 0; forged < MAX_BURST; forged++) {
        for (unsigned i = 0; i < MAX_BURST; i++) {
            fill_lane(&lanes[i], below(LENGTHS), 0, true);
            jobs[i] = gcm_job(&lanes[i]);
        }
        CU_ASSERT_EQUAL(crypto->gcm_seal(crypto, jobs, MAX_BURST), 0);
        damage(&jobs[forged], forged);
        CU_ASSERT_EQUAL(crypto->gcm_open(crypto, jobs, MAX_BURST), 1);
        CU_ASSERT_FALSE(jobs[forged].ok);
        for (unsigned i = 0; i < MAX_BURST; i++)
            CU_ASSERT(i == forged ||
                      (jobs[i].ok && memcmp(jobs[i].dst, lanes[i].expected, jobs[i].len) == 0));
    }
}

ENGINE_TEST(jobs_may_share_their_input)
{
    struct th_gcm_job jobs[MAX_BURST];

    make_keys(crypto);
    for (unsigned i = 0; i < MAX_BURST; i++) {
        fill_lane(&lanes[i], 1217, 0, false);
        jobs[i] = gcm_job(&lanes[i]);
        jobs[i].src = lanes[0].src;
        reference_seal(lanes[i].key, &jobs[i], lanes[i].expected_dst);
    }
    CU_ASSERT_EQUAL(crypto->gcm_seal(crypto, jobs, MAX_BURST), 0);
    for (unsigned i = 0; i < MAX_BURST; i++)
        CU_ASSERT(as_expected(&lanes[i]));
}

ENGINE_TEST(an_empty_burst_is_allowed)
{
    check_gcm(crypto, 0);
    check_ctr(crypto, 0);
    check_ctr_once(crypto, 0);
    check_hmac(crypto, 0);
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(gcm_agrees_at_every_length_and_alignment),
        UNIT_TEST(ctr_agrees_at_every_length),
        UNIT_TEST(masked_ctr_agrees_under_raw_keys),
        UNIT_TEST(hmac_agrees_at_every_length),
        UNIT_TEST(a_forgery_fails_its_own_job_alone),
        UNIT_TEST(jobs_may_share_their_input),
        UNIT_TEST(an_empty_burst_is_allowed),
        CU_TEST_INFO_NULL,
    };

    return unit_run("crypto bursts", tests);
}
