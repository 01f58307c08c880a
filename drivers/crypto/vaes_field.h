/*
 * GHASH arithmetic in each lane of a vector.
 *
 * GHASH is computed as POLYVAL over byte-reversed blocks (RFC 8452 appendix A). There a product is
 * a * b / x^128 modulo x^128 + x^127 + x^126 + x^121 + 1, so the neutral element is x^128.
 */
#pragma once

#define VECTOR (LANES * BLOCK)
#define KERNEL static __attribute__((noinline)) TARGET
#define CLMUL OP(clmulepi64_epi128)

#define FIELD_ONE _mm_set_epi64x((int64_t)0xc200000000000000, 1)
#define BYTE_REVERSAL _mm_set_epi64x(0x0001020304050607, 0x08090a0b0c0d0e0f)

INLINE vector load_vector(const void *src)
{
    vector value;

    memcpy(&value, src, sizeof(value));
    return value;
}

INLINE void store_vector(void *dst, vector value)
{
    memcpy(dst, &value, sizeof(value));
}

INLINE __m128i reverse_block(__m128i block)
{
    return _mm_shuffle_epi8(block, BYTE_REVERSAL);
}

INLINE vector reverse(vector blocks)
{
    return OP(shuffle_epi8)(blocks, broadcast(BYTE_REVERSAL));
}

/* Divides by x^64, after adding the multiple of the modulus that makes this exact. Adds `plus`. */
INLINE vector fold(vector value, vector plus)
{
    return xor3(plus, OP(shuffle_epi32)(value, 0x4e), CLMUL(value, broadcast(FIELD_ONE), 0x10));
}

/* The field element for low + middle * x^64 + high * x^128. */
INLINE vector reduce(vector low, vector middle, vector high)
{
    return fold(fold(low, middle), high);
}

INLINE vector multiply(vector a, vector b)
{
    return reduce(CLMUL(a, b, 0x00), CLMUL(a, b, 0x01) ^ CLMUL(a, b, 0x10), CLMUL(a, b, 0x11));
}

/* Karatsuba's factors for two vectors: the sum of the halves of `a`, beside that of `b`. */
INLINE vector sums_of_halves(vector a, vector b)
{
    return OP(unpacklo_epi64)(a, b) ^ OP(unpackhi_epi64)(a, b);
}

/* The last block that GHASH takes, byte-reversed. */
INLINE __m128i lengths_block(size_t aad_len, size_t len)
{
    return _mm_set_epi64x(8 * (int64_t)aad_len, 8 * (int64_t)len);
}
