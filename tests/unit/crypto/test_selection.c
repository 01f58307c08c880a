/* Which engine a name, a CPU and TWINHOP_ISA give, and what is said when they give none. */
#include "crypto/self_test.h"
#include "engines.h"
#include "unit.h"

#include <stdio.h>
#include <string.h>

static bool cpu_has_aes(void)
{
    return __builtin_cpu_supports("aes") && __builtin_cpu_supports("pclmul");
}

static bool skipped_unless(bool supported)
{
    if (!supported)
        printf("SKIPPED: this CPU lacks the instructions ");
    return !supported;
}

static void expect_engine(const char *name, const char *cap, const char *driver, const char *isa)
{
    struct th_crypto *crypto = engine_new(name, cap, NULL);

    CU_ASSERT(crypto && strcmp(crypto->driver, driver) == 0 && strstr(crypto->isa, isa));
    th_crypto_free(crypto);
}

static void expect_refusal(const char *name, const char *cap, const char *cause)
{
    const char *reason = "";

    CU_ASSERT_PTR_NULL(engine_new(name, cap, &reason));
    CU_ASSERT_PTR_NOT_NULL(strstr(reason, cause));
}

static void expect_advice(const char *name, const char *cap, const char *words)
{
    struct th_crypto *crypto = engine_new(name, cap, NULL);
    const char *advice = crypto ? th_crypto_advice(crypto) : "";

    CU_ASSERT(words ? advice && strstr(advice, words) : !advice);
    th_crypto_free(crypto);
}

static void the_default_follows_the_cpu(void)
{
    if (!cpu_has_aes())
        expect_engine(NULL, NULL, "openssl", "portable");
    else if (__builtin_cpu_supports("avx512vl"))
        expect_engine(NULL, NULL, "ipsec-mb", "avx512");
    else
        expect_engine(NULL, NULL, "ipsec-mb", __builtin_cpu_supports("avx2") ? "avx2" : "");
}

static void a_driver_is_refused_without_its_instructions(void)
{
    const char *cap = cpu_has_aes() ? "none" : NULL;

    expect_engine(NULL, cap, "openssl", "portable");
    expect_refusal("ipsec-mb", cap, "AES-NI");
    expect_refusal("vaes", cpu_has_vaes() ? cap : NULL, "VAES");
    expect_advice("openssl", cap, NULL);
}

static void unknown_names_are_refused(void)
{
    expect_refusal("ipsec", NULL, "unknown crypto driver");
    expect_refusal("", NULL, "unknown crypto driver");
    expect_refusal(NULL, "avx3", "TWINHOP_ISA");
}

static void the_environment_caps_the_instruction_set(void)
{
    if (skipped_unless(cpu_has_aes()))
        return;
    expect_engine(NULL, "sse", "ipsec-mb", "sse");
    if (__builtin_cpu_supports("avx2"))
        expect_engine(NULL, "avx2", "ipsec-mb", "avx2");
    if (!cpu_has_vaes())
        return;
    expect_engine("vaes", NULL, "vaes",
                  __builtin_cpu_supports("avx512vl") ? "avx512-vaes" : "avx2-vaes");
    expect_engine("vaes", "avx2", "vaes", "avx2-vaes");
    expect_engine("vaes", "sse", "vaes", "avx2-vaes");
}

static void advice_names_a_faster_driver(void)
{
    if (skipped_unless(cpu_has_aes()))
        return;
    expect_advice("openssl", NULL, "ipsec-mb crypto driver");
    expect_advice("ipsec-mb", "sse", cpu_has_vaes() ? "vaes crypto driver" : NULL);
}

static void on_avx512_the_advice_is_vaes(void)
{
    if (skipped_unless(cpu_has_vaes()))
        return;
    expect_advice("vaes", NULL, NULL);
    if (__builtin_cpu_supports("avx512vl"))
        expect_advice(NULL, NULL, "vaes crypto driver");
}

static unsigned accept_all(struct th_crypto *crypto, struct th_gcm_job *jobs, unsigned count)
{
    (void)crypto;
    for (unsigned i = 0; i < count; i++)
        jobs[i].ok = true;
    return 0;
}

static unsigned seal_nothing(struct th_crypto *crypto, const struct th_gcm_fanout *fanouts,
                             unsigned count)
{
    (void)crypto;
    (void)fanouts;
    (void)count;
    return 0;
}

ENGINE_TEST(the_self_test_catches_a_broken_engine)
{
    const struct th_crypto sound = *crypto;

    crypto->gcm_seal = accept_all;
    CU_ASSERT_FALSE(th_crypto_self_test(crypto));
    *crypto = sound;
    crypto->gcm_open = accept_all;
    CU_ASSERT_FALSE(th_crypto_self_test(crypto));
    *crypto = sound;
    crypto->gcm_fan_out = seal_nothing;
    CU_ASSERT_FALSE(th_crypto_self_test(crypto));
    *crypto = sound;
    CU_ASSERT_TRUE(th_crypto_self_test(crypto));
}

ENGINE_TEST(an_isolated_engine_gives_the_same_answers)
{
    CU_ASSERT_TRUE(th_crypto_isolate(crypto));
    CU_ASSERT_TRUE(th_crypto_self_test(crypto));
}

/* The loader has 16 namespaces at most. */
static void engines_work_when_isolation_runs_out(void)
{
    struct th_crypto *engines[20];

    for (size_t i = 0; i < UNIT_COUNT(engines); i++) {
        engines[i] = engine_new(NULL, NULL, NULL);
        CU_ASSERT(engines[i] && (th_crypto_isolate(engines[i]) || i > 0));
    }
    for (size_t i = UNIT_COUNT(engines); i > 0; i--) {
        CU_ASSERT(engines[i - 1] && th_crypto_self_test(engines[i - 1]));
        th_crypto_free(engines[i - 1]);
    }
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(the_default_follows_the_cpu),
        UNIT_TEST(a_driver_is_refused_without_its_instructions),
        UNIT_TEST(unknown_names_are_refused),
        UNIT_TEST(the_environment_caps_the_instruction_set),
        UNIT_TEST(advice_names_a_faster_driver),
        UNIT_TEST(on_avx512_the_advice_is_vaes),
        UNIT_TEST(the_self_test_catches_a_broken_engine),
        UNIT_TEST(an_isolated_engine_gives_the_same_answers),
        UNIT_TEST(engines_work_when_isolation_runs_out),
        CU_TEST_INFO_NULL,
    };

    return unit_run("crypto selection", tests);
}
