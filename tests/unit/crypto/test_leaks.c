/*
 * No branch or address of the vaes driver depends on a key or a text, and neither stays behind on
 * the stack or in a register. The real machine code runs with several sets of secrets and the same
 * lengths and addresses, and its traces must be equal. Valgrind cannot decode these instructions.
 */
#include "engines.h"
#include "trace.h"
#include "unit.h"

#include <err.h>
#include <immintrin.h>
#include <stdio.h>
#include <string.h>

#define COPIES 5
#define MAX_AAD 64
#define MAX_LEN 540
#define SECRET_SETS 3
#define SKIPPED 77

/* Between them these end in each block of a 256-bit chunk and each vector of a 512-bit one. */
static const struct shape {
    uint8_t key_len, count;
    uint16_t aad_len, len;
} shapes[] = {
    {16, 4, 45, 40},  {16, 3, 0, 0},        {32, 5, 5, 3},    {16, 4, 16, 16},  {16, 2, 20, 23},
    {32, 4, 32, 70},  {16, 4, 12, 90},      {16, 5, 20, 179}, {16, 1, 12, 12},  {32, 1, 60, 64},
    {16, 1, 20, 110}, {16, 1, 28, 220},     {16, 1, 20, 250}, {16, 1, 20, 300}, {16, 1, 20, 370},
    {16, 1, 20, 470}, {32, 1, 12, MAX_LEN}, {16, 1, 20, 56},  {16, 1, 20, 136}, {16, 1, 20, 200},
};
#define SHAPES UNIT_COUNT(shapes)
/* A traced instruction takes some 20 us, so these calls take only the first shapes. */
#define FANOUTS 9
#define FORGERIES 2

static struct {
    uint8_t raw_keys[COPIES][32];
    uint8_t text[MAX_LEN];
} secrets;

static struct th_gcm_key keys[2][COPIES];
static struct th_lane_key lane_keys[2][COPIES];
static uint8_t packets[SHAPES][COPIES][MAX_AAD + MAX_LEN + TH_GCM_TAG_LEN];
static uint8_t opened[MAX_LEN];
static struct th_gcm_job seals[SHAPES], opens[SHAPES];
static struct th_gcm_copy copies[SHAPES][COPIES];
static struct th_gcm_fanout fanouts[SHAPES];
static unsigned refused;

/* The first two sets are all zeros and all ones, so every bit of a secret takes both values. */
static void choose_secrets(struct th_crypto *crypto, unsigned set)
{
    uint64_t seed = set;

    memset(&secrets, set == 0 ? 0 : 0xff, sizeof(secrets));
    if (set >= 2)
        unit_fill(&seed, &secrets, sizeof(secrets));
    for (size_t size = 0; size < 2; size++) {
        for (size_t i = 0; i < COPIES; i++) {
            crypto->gcm_expand(crypto, &keys[size][i], secrets.raw_keys[i], 16 << size);
            crypto->lane_expand(crypto, &lane_keys[size][i], &keys[size][i], 16 << size);
        }
    }
    crypto->gcm_seal(crypto, seals, SHAPES);
}

static void lay_out_jobs(void)
{
    for (size_t i = 0; i < SHAPES; i++) {
        const struct shape *shape = &shapes[i];
        const size_t size = shape->key_len == 32;

        seals[i] = (struct th_gcm_job){.key = &keys[size][i % COPIES],
                                       .key_len = shape->key_len,
                                       .aad = packets[i][0],
                                       .aad_len = shape->aad_len,
                                       .src = secrets.text,
                                       .dst = packets[i][0] + shape->aad_len,
                                       .len = shape->len};
        opens[i] = seals[i];
        opens[i].src = seals[i].dst;
        opens[i].dst = opened;
        for (size_t j = 0; j < COPIES; j++)
            copies[i][j] = (struct th_gcm_copy){
                .key = &keys[size][j], .lane_key = &lane_keys[size][j], .packet = packets[i][j]};
        fanouts[i] = (struct th_gcm_fanout){.text = secrets.text,
                                            .copies = copies[i],
                                            .len = shape->len,
                                            .aad_len = shape->aad_len,
                                            .count = shape->count,
                                            .key_len = shape->key_len};
    }
}

enum leak {
    PATH = 1,
    STACK = 2,
    VECTORS = 4,
};

/* Which parts of the trace differ between the sets of secrets. */
static unsigned leaks_of(struct th_crypto *crypto, void (*call)(void *), bool forge)
{
    struct trace first = {0};
    unsigned leaks = 0;

    for (unsigned set = 0; set < SECRET_SETS; set++) {
        choose_secrets(crypto, set);
        /* Each set spoils another byte of each tag. */
        for (size_t i = 0; forge && i < FORGERIES; i++)
            seals[i].dst[seals[i].len + i + 7 * set] ^= 1 << set;

        struct trace trace = trace_call(call, crypto);
        if (set == 0)
            first = trace;
        CU_ASSERT(trace.instructions > 5);
        leaks |= (trace.path != first.path ? PATH : 0) | (trace.stack != first.stack ? STACK : 0) |
                 (trace.vectors != first.vectors ? VECTORS : 0);
    }
    return leaks;
}

static void expand_128(void *engine)
{
    struct th_crypto *crypto = engine;

    crypto->gcm_expand(crypto, keys[0], secrets.raw_keys[0], 16);
}

static void expand_256(void *engine)
{
    struct th_crypto *crypto = engine;

    crypto->gcm_expand(crypto, keys[1], secrets.raw_keys[0], 32);
}

static void expand_lanes(void *engine)
{
    struct th_crypto *crypto = engine;

    crypto->lane_expand(crypto, lane_keys[0], keys[0], 16);
    crypto->lane_expand(crypto, lane_keys[1], keys[1], 32);
}

static void seal_all(void *engine)
{
    ((struct th_crypto *)engine)->gcm_seal(engine, seals, SHAPES);
}

static void open_all(void *engine)
{
    refused = ((struct th_crypto *)engine)->gcm_open(engine, opens, SHAPES);
}

static void open_forgeries(void *engine)
{
    refused = ((struct th_crypto *)engine)->gcm_open(engine, opens, FORGERIES);
}

static void fan_all_out(void *engine)
{
    ((struct th_crypto *)engine)->gcm_fan_out(engine, fanouts, FANOUTS);
}

/* With no copy left over, no later kernel overwrites the frame of the lanes. */
static void fan_out_in_lanes(void *engine)
{
    ((struct th_crypto *)engine)->gcm_fan_out(engine, fanouts, 1);
}

static struct th_crypto *vaes_engine(const char *cap)
{
    const char *reason = "";
    struct th_crypto *crypto = engine_new("vaes", cap, &reason);

    if (!crypto)
        errx(1, "%s", reason);
    return crypto;
}

static void check_engine(const char *cap)
{
    struct th_crypto *crypto = vaes_engine(cap);

    CU_ASSERT_EQUAL(leaks_of(crypto, expand_128, false), 0);
    CU_ASSERT_EQUAL(leaks_of(crypto, expand_256, false), 0);
    CU_ASSERT_EQUAL(leaks_of(crypto, expand_lanes, false), 0);
    CU_ASSERT_EQUAL(leaks_of(crypto, seal_all, false), 0);
    CU_ASSERT_EQUAL(leaks_of(crypto, fan_all_out, false), 0);
    CU_ASSERT_EQUAL(leaks_of(crypto, fan_out_in_lanes, false), 0);
    /* Whether a tag is right is public, so good and forged jobs are compared separately. */
    CU_ASSERT_EQUAL(leaks_of(crypto, open_all, false), 0);
    CU_ASSERT_EQUAL(refused, 0);
    CU_ASSERT_EQUAL(leaks_of(crypto, open_forgeries, true), 0);
    CU_ASSERT_EQUAL(refused, FORGERIES);
    th_crypto_free(crypto);
}

static void the_256_bit_code_leaks_nothing(void)
{
    check_engine("avx2");
}

static void the_512_bit_code_leaks_nothing(void)
{
    if (__builtin_cpu_supports("avx512vl"))
        check_engine("avx512");
    else
        printf("SKIPPED: this CPU lacks the instructions ");
}

static void plant_branch(void *engine)
{
    if (secrets.text[100] & 4)
        __asm__ volatile("nop");
    expand_lanes(engine);
}

static void plant_lookup(void *engine)
{
    static volatile uint8_t table[256];

    (void)table[secrets.raw_keys[0][7]];
    expand_lanes(engine);
}

__attribute__((target("avx512f"))) static void plant_mask(void *engine)
{
    __asm__ volatile("kmovw %0, %%k1\n kxorw %%k1, %%k1, %%k1" : : "m"(secrets) : "k1");
    expand_lanes(engine);
}

static void plant_on_stack(void *engine)
{
    volatile __m128i copy = _mm_loadu_si128((const void *)secrets.raw_keys[0]);

    expand_lanes(engine);
    __asm__ volatile("" : : "m"(copy));
}

static void plant_in_register(void *engine)
{
    expand_lanes(engine);
    __asm__ volatile("movdqu %0, %%xmm9" : : "m"(secrets) : "xmm9");
}

static void planted_leaks_are_found(void)
{
    struct th_crypto *crypto = vaes_engine(NULL);

    CU_ASSERT(leaks_of(crypto, plant_branch, false) & PATH);
    CU_ASSERT(leaks_of(crypto, plant_lookup, false) & PATH);
    CU_ASSERT_EQUAL(leaks_of(crypto, plant_on_stack, false), STACK);
    CU_ASSERT_EQUAL(leaks_of(crypto, plant_in_register, false), VECTORS);
    if (__builtin_cpu_supports("avx512vl"))
        CU_ASSERT_EQUAL(leaks_of(crypto, plant_mask, false), PATH);
    th_crypto_free(crypto);
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(the_256_bit_code_leaks_nothing),
        UNIT_TEST(the_512_bit_code_leaks_nothing),
        UNIT_TEST(planted_leaks_are_found),
        CU_TEST_INFO_NULL,
    };

    if (!cpu_has_vaes()) {
        puts("needs a CPU with VAES");
        return SKIPPED;
    }
    lay_out_jobs();
    return unit_run("crypto leaks", tests);
}
