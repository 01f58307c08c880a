#include "crypto/vaes.h"

#include <intel-ipsec-mb.h>

#include "crypto/ipsec_mb.h"
#include "crypto/vaes_avx2.h"
#include "crypto/vaes_avx512.h"

bool th_vaes_usable(enum th_isa cap)
{
    const uint64_t needed = IMB_FEATURE_VAES | IMB_FEATURE_VPCLMULQDQ;

    return th_ipsec_mb_usable(cap) && __builtin_cpu_supports("avx2") &&
           (imb_get_feature_flags() & needed) == needed;
}

static bool avx512_usable(enum th_isa cap)
{
    return cap >= TH_ISA_AVX512 && __builtin_cpu_supports("avx512bw") &&
           __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("bmi2");
}

struct th_crypto *th_vaes_new(enum th_isa cap, const char **reason)
{
    if (!th_vaes_usable(cap)) {
        *reason =
            "the vaes crypto driver needs a CPU with AES-NI, AVX2, VAES and VPCLMULQDQ; choose "
            "ipsec-mb or openssl";
        return NULL;
    }
    struct th_crypto *crypto = th_ipsec_mb_new(cap, reason);
    if (!crypto)
        return NULL;
    crypto->driver = "vaes";
    if (avx512_usable(cap))
        th_vaes_add_avx512(crypto);
    else
        th_vaes_add_avx2(crypto);
    return crypto;
}
