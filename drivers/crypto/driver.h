/* What the crypto drivers share among themselves. Nothing outside this directory needs it. */
#pragma once

#include "crypto/engine.h"

#define TH_AES_128_SCHEDULE_LEN (11 * 16)
#define TH_GCM_IV_LEN 12

/* The highest instruction set that TWINHOP_ISA allows, in rising order. */
enum th_isa {
    TH_ISA_NONE,
    TH_ISA_SSE,
    TH_ISA_AVX,
    TH_ISA_AVX2,
    TH_ISA_AVX512,
};

/* A driver's constructor. If it cannot make an engine, it returns NULL and sets `reason`. */
typedef struct th_crypto *th_crypto_driver_fn(enum th_isa cap, const char **reason);

static inline unsigned th_aes_rounds(size_t key_len)
{
    return key_len == 16 ? 10 : 14;
}
