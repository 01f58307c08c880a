/* Blocks of 16 bytes that the end of a buffer cuts short. Branches and offsets follow lengths. */
#pragma once

#include <immintrin.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define BLOCK_INLINE static inline __attribute__((always_inline, target("avx2")))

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
    uint64_t low = 0;
    uint64_t high = 0;

    if (__builtin_expect(len >= BLOCK, 1))
        return shift_bytes(load_block(buffer + len - BLOCK), (ptrdiff_t)(-len % BLOCK));
    if (len > sizeof(low)) {
        memcpy(&low, buffer, sizeof(low));
        memcpy(&high, buffer + len - sizeof(high), sizeof(high));
        high >>= 8 * (BLOCK - len);
    } else {
        for (size_t i = 0; i < len; i++)
            low |= (uint64_t)buffer[i] << (8 * i);
    }
    return _mm_set_epi64x((int64_t)high, (int64_t)low);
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
        buffer[i] = (uint8_t)_mm_cvtsi128_si32(block);
}
