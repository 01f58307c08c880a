/*
 * Blocks of 16 bytes that the end of a buffer cuts short. Single bytes move in assembly, so that
 * they never pass through a general register, which the test for leaks forbids.
 */
#pragma once

#include <immintrin.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef __has_feature
#define CLANG_ASAN __has_feature(address_sanitizer)
#else
#define CLANG_ASAN 0
#endif

/* Flattened and unrolled, the kernels would take minutes to compile with sanitizers. */
#if defined(__SANITIZE_ADDRESS__) || CLANG_ASAN
#define FLATTENED
#define UNROLL
#else
#define FLATTENED __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")
#endif

#define BLOCK_INLINE static inline FLATTENED __attribute__((target("avx2")))

#define BLOCK ((size_t)16)

BLOCK_INLINE __m128i load_block(const void *src)
{
    return _mm_loadu_si128(src);
}

BLOCK_INLINE void store_block(void *dst, __m128i block)
{
    _mm_storeu_si128(dst, block);
}

/* Byte i of the result is byte i + by of the block, or zero where there is none; |by| <= 16. */
BLOCK_INLINE __m128i shift_bytes(__m128i block, ptrdiff_t by)
{
    static const _Alignas(64) int8_t window[3 * BLOCK] = {
        -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, //
        0,  1,  2,  3,  4,  5,  6,  7,  8,  9,  10, 11, 12, 13, 14, 15, //
        -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1,
    };

    return _mm_shuffle_epi8(block, load_block(window + BLOCK + by));
}

/* Ones in the first `len` bytes, of at most 16. */
BLOCK_INLINE __m128i first_bytes(size_t len)
{
    static const _Alignas(32) int64_t window[] = {-1, -1, 0, 0};

    return load_block((const uint8_t *)window + BLOCK - len);
}

/* How many bytes of a buffer that is not empty lie in its last block: 1 to 16. */
static inline size_t last_block_len(size_t len)
{
    return (len - 1) % BLOCK + 1;
}

/* The last block of a buffer, filled up with zeros. Reads nothing outside the buffer. */
BLOCK_INLINE __m128i load_last_block(const uint8_t *buffer, size_t len)
{
    const size_t half = BLOCK / 2;
    __m128i block = _mm_setzero_si128();

    if (__builtin_expect(len >= BLOCK, 1))
        return shift_bytes(load_block(buffer + len - BLOCK), (ptrdiff_t)(-len % BLOCK));
    if (len >= half)
        return _mm_loadl_epi64((const void *)buffer) |
               shift_bytes(_mm_loadl_epi64((const void *)(buffer + len - half)),
                           (ptrdiff_t)(half - len));
    while (len-- > 0)
        __asm__("vpinsrb $0, %2, %1, %0"
                : "=x"(block)
                : "x"(_mm_slli_si128(block, 1)), "m"(buffer[len]));
    return block;
}

/* Completes a buffer whose other blocks are in place. Writes nothing outside the buffer. */
BLOCK_INLINE void store_last_block(uint8_t *buffer, size_t len, __m128i block)
{
    if (__builtin_expect(len > BLOCK, 1)) {
        ptrdiff_t used = (ptrdiff_t)last_block_len(len);
        uint8_t *last_bytes = buffer + len - BLOCK;

        store_block(last_bytes, shift_bytes(load_block(last_bytes - used), used) |
                                    shift_bytes(block, used - (ptrdiff_t)BLOCK));
        return;
    }
    for (size_t i = 0; i < len; i++, block = _mm_srli_si128(block, 1))
        __asm__("vpextrb $0, %1, %0" : "=m"(buffer[i]) : "x"(block));
}
