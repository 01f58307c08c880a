/* The vaes driver on 512-bit registers: the operations that vaes_gcm.h is written in. */
#include "crypto/vaes_avx512.h"

#include "crypto/vaes_block.h"

#define TARGET __attribute__((target("avx512bw,avx512vl,bmi2,aes,pclmul,vaes,vpclmulqdq")))
#define INLINE static inline FLATTENED TARGET
#define LANES ((size_t)4)
#define LANE_MAX_LEN UINT32_MAX
#define OP(name) _mm512_##name

typedef __m512i vector;

INLINE vector broadcast(__m128i block)
{
    return _mm512_broadcast_i32x4(block);
}

INLINE vector xor3(vector a, vector b, vector c)
{
    return _mm512_ternarylogic_epi64(a, b, c, 0x96);
}

INLINE vector join(const __m128i blocks[LANES])
{
    vector lanes = _mm512_inserti32x4(_mm512_castsi128_si512(blocks[0]), blocks[1], 1);

    return _mm512_inserti32x4(_mm512_inserti32x4(lanes, blocks[2], 2), blocks[3], 3);
}

INLINE __m128i lane_of(vector lanes, size_t lane)
{
    return lane == 0   ? _mm512_castsi512_si128(lanes)
           : lane == 1 ? _mm512_extracti32x4_epi32(lanes, 1)
           : lane == 2 ? _mm512_extracti32x4_epi32(lanes, 2)
                       : _mm512_extracti32x4_epi32(lanes, 3);
}

/* gcc would extract to a register first, which takes a port from the cipher. */
INLINE void store_lane(void *dst, vector lanes, size_t lane)
{
#define EXTRACT(n) __asm__("vextracti32x4 $" #n ", %1, %0" : "=m"(*(__m128i_u *)dst) : "v"(lanes))
    if (lane == 0)
        store_block(dst, lane_of(lanes, 0));
    else if (lane == 1)
        EXTRACT(1);
    else if (lane == 2)
        EXTRACT(2);
    else
        EXTRACT(3);
}

/* Block j of vector i changes places with block i of vector j. */
INLINE void transpose(vector rows[LANES])
{
    vector a = _mm512_shuffle_i64x2(rows[0], rows[1], 0x44);
    vector b = _mm512_shuffle_i64x2(rows[0], rows[1], 0xee);
    vector c = _mm512_shuffle_i64x2(rows[2], rows[3], 0x44);
    vector d = _mm512_shuffle_i64x2(rows[2], rows[3], 0xee);

    rows[0] = _mm512_shuffle_i64x2(a, c, 0x88);
    rows[1] = _mm512_shuffle_i64x2(a, c, 0xdd);
    rows[2] = _mm512_shuffle_i64x2(b, d, 0x88);
    rows[3] = _mm512_shuffle_i64x2(b, d, 0xdd);
}

/* The block in one lane, and zeros in the others. */
INLINE vector in_lane(__m128i block, size_t lane)
{
    return _mm512_maskz_broadcast_i32x4((__mmask16)(0xf << 4 * lane), block);
}

INLINE __m128i sum_of_lanes(vector lanes)
{
    __m256i halves = _mm512_castsi512_si256(lanes) ^ _mm512_extracti64x4_epi64(lanes, 1);

    return _mm256_castsi256_si128(halves) ^ _mm256_extracti128_si256(halves, 1);
}

/* Applies keystream to the last bytes of a job, fewer than a vector's. Returns the ciphertext. */
INLINE vector crypt_end(const struct th_gcm_job *job, size_t offset, vector stream, bool seal)
{
    __mmask64 used = _bzhi_u64(UINT64_MAX, job->len - offset);
    vector input = _mm512_maskz_loadu_epi8(used, job->src + offset);

    _mm512_mask_storeu_epi8(job->dst + offset, used, input ^ stream);
    return seal ? _mm512_maskz_mov_epi8(used, input ^ stream) : input;
}

/* A job's first vector: two blocks of AAD, then the ciphertext of up to two blocks. */
INLINE vector crypt_start(const struct th_gcm_job *job, __m256i aad, vector stream, bool seal)
{
    __mmask32 used = job->len < 2 * BLOCK ? _bzhi_u32(UINT32_MAX, job->len) : UINT32_MAX;
    __m256i input = _mm256_maskz_loadu_epi8(used, job->src);
    __m256i output = input ^ _mm512_extracti64x4_epi64(stream, 1);

    _mm256_mask_storeu_epi8(job->dst, used, output);
    return _mm512_inserti64x4(_mm512_castsi256_si512(aad),
                              seal ? _mm256_maskz_mov_epi8(used, output) : input, 1);
}

/* VZEROALL does not reach the upper 16 registers. */
INLINE void wipe_registers(void)
{
    __asm__ volatile(".irp n,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31\n"
                     "vpxord %%xmm\\n, %%xmm\\n, %%xmm\\n\n"
                     ".endr" ::
                         : "memory", "xmm16", "xmm17", "xmm18", "xmm19", "xmm20", "xmm21", "xmm22",
                           "xmm23", "xmm24", "xmm25", "xmm26", "xmm27", "xmm28", "xmm29", "xmm30",
                           "xmm31");
    _mm256_zeroall();
}

#include "crypto/vaes_gcm.h"

void th_vaes_add_avx512(struct th_crypto *crypto)
{
    add_gcm(crypto, "avx512-vaes");
}
