/*
 * One step of AES's key expansion (FIPS 197 5.2), in registers. AESENCLAST on four equal words is
 * SubWord and an XOR, and is several times as fast as AESKEYGENASSIST.
 */
#pragma once

#include <immintrin.h>

#include "crypto/driver.h"

#define TH_AESNI_TARGET __attribute__((target("aes,sse4.1")))
#define TH_AESNI_INLINE static inline __attribute__((always_inline)) TH_AESNI_TARGET

/*
 * The key of `round`, from the key before it and from `older`, which lies one whole cipher key
 * back. For AES-128 those two are the same.
 */
TH_AESNI_INLINE __m128i th_aes_round_key(__m128i older, __m128i previous, unsigned round,
                                         size_t key_len)
{
    static const uint8_t rcon[] = {0, 1, 2, 4, 8, 0x10, 0x20, 0x40, 0x80, 0x1b, 0x36};
    unsigned per_key = key_len / TH_AES_BLOCK_LEN;
    bool rotates = round % per_key == 0;
    __m128i word = _mm_shuffle_epi8(previous, _mm_set1_epi32(rotates ? 0x0c0f0e0d : 0x0f0e0d0c));

    word = _mm_aesenclast_si128(word, _mm_set1_epi32(rotates ? rcon[round / per_key] : 0));
    older ^= _mm_slli_si128(older, 4);
    older ^= _mm_slli_si128(older, 8);
    return older ^ word;
}
