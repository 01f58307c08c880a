#include "engines.h"

#include "unit.h"

#include <cpuid.h>
#include <stdio.h>
#include <stdlib.h>

bool cpu_has_vaes(void)
{
    unsigned eax, ebx, ecx, edx;

    return __builtin_cpu_supports("aes") && __builtin_cpu_supports("avx2") &&
           __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) && (ecx & bit_VAES) &&
           (ecx & bit_VPCLMULQDQ);
}

struct th_crypto *engine_new(const char *driver, const char *isa, const char **reason)
{
    if (isa)
        setenv("TWINHOP_ISA", isa, 1);
    else
        unsetenv("TWINHOP_ISA");
    return th_crypto_new(driver, reason);
}

static void run_on(const char *driver, const char *isa, bool supported,
                   void (*check)(struct th_crypto *))
{
    unsigned failures = CU_get_number_of_failures();
    const char *reason = "";

    if (!supported) {
        printf("\n    SKIPPED on %s %s: this CPU lacks the instructions ", driver, isa);
        return;
    }
    struct th_crypto *crypto = engine_new(driver, isa, &reason);
    CU_ASSERT_PTR_NOT_NULL(crypto);
    if (crypto)
        check(crypto);
    if (CU_get_number_of_failures() > failures)
        printf("\n    FAILED on %s %s %s ", driver, isa, reason);
    th_crypto_free(crypto);
}

void on_each_engine(void (*check)(struct th_crypto *))
{
    bool aes = __builtin_cpu_supports("aes") && __builtin_cpu_supports("pclmul");

    run_on("openssl", "none", true, check);
    run_on("ipsec-mb", "sse", aes, check);
    run_on("ipsec-mb", "avx", aes && __builtin_cpu_supports("avx"), check);
    run_on("ipsec-mb", "avx2", aes && __builtin_cpu_supports("avx2"), check);
    run_on("ipsec-mb", "avx512", aes && __builtin_cpu_supports("avx512vl"), check);
    run_on("vaes", "avx2", cpu_has_vaes(), check);
    run_on("vaes", "avx512", cpu_has_vaes() && __builtin_cpu_supports("avx512vl"), check);
}
