/* Words are summed in host order and swapped once at the end (RFC 1071 2.B). */
#include "net/checksum.h"

#include <immintrin.h>

#include "rtp/bytes.h"

static inline uint16_t finish(uint64_t sum, const uint8_t *bytes, size_t len)
{
    for (; len >= 8; bytes += 8, len -= 8) {
        uint64_t word;
        memcpy(&word, bytes, sizeof(word));
        sum += (word & 0xffffffff) + (word >> 32);
    }
    for (; len >= 2; bytes += 2, len -= 2)
        sum += htobe16(th_load16(bytes));
    if (len)
        sum += htobe16((uint16_t)(bytes[0] << 8));
    return be16toh(th_checksum_fold(sum));
}

uint16_t th_checksum_portable(const uint8_t *bytes, size_t len)
{
    return finish(0, bytes, len);
}

/*
 * Each 32-bit lane keeps the wrapping sum of its words and the sum of their upper halves. The sum
 * of the lower halves follows from those two, which saves a mask per vector.
 */
static inline uint32_t sum_of_halves(uint32_t whole, uint32_t upper)
{
    return whole - (upper << 16) + upper;
}

__attribute__((target("avx2"))) static inline uint32_t add_lanes(__m256i lanes)
{
    __m128i sum = _mm_add_epi32(_mm256_castsi256_si128(lanes), _mm256_extracti128_si256(lanes, 1));
    sum = _mm_add_epi32(sum, _mm_srli_si128(sum, 8));
    return (uint32_t)_mm_cvtsi128_si32(_mm_add_epi32(sum, _mm_srli_si128(sum, 4)));
}

__attribute__((target("avx2"))) uint16_t th_checksum_avx2(const uint8_t *bytes, size_t len)
{
    __m256i whole = _mm256_setzero_si256();
    __m256i upper = whole;
#pragma GCC unroll 2
    for (; len >= 32; bytes += 32, len -= 32) {
        __m256i words = _mm256_loadu_si256((const __m256i *)bytes);
        whole = _mm256_add_epi32(whole, words);
        upper = _mm256_add_epi32(upper, _mm256_srli_epi32(words, 16));
    }
    return finish(sum_of_halves(add_lanes(whole), add_lanes(upper)), bytes, len);
}

__attribute__((target("avx512bw"))) static inline uint32_t add_wide_lanes(__m512i lanes)
{
    return add_lanes(
        _mm256_add_epi32(_mm512_castsi512_si256(lanes), _mm512_extracti64x4_epi64(lanes, 1)));
}

__attribute__((target("avx512bw"))) uint16_t th_checksum_avx512(const uint8_t *bytes, size_t len)
{
    size_t full = len & ~(size_t)63;
    __m512i whole = _mm512_maskz_loadu_epi8((UINT64_C(1) << (len & 63)) - 1, bytes + full);
    __m512i upper = _mm512_srli_epi32(whole, 16);
    for (size_t at = 0; at < full; at += 64) {
        __m512i words = _mm512_loadu_si512(bytes + at);
        whole = _mm512_add_epi32(whole, words);
        upper = _mm512_add_epi32(upper, _mm512_srli_epi32(words, 16));
    }
    return finish(sum_of_halves(add_wide_lanes(whole), add_wide_lanes(upper)), bytes, 0);
}

uint16_t th_checksum(const uint8_t *bytes, size_t len)
{
    if (len >= 32 && __builtin_cpu_supports("avx512bw"))
        return th_checksum_avx512(bytes, len);
    if (len >= 32 && __builtin_cpu_supports("avx2"))
        return th_checksum_avx2(bytes, len);
    return th_checksum_portable(bytes, len);
}
