/* The vaes driver on 256-bit registers, with no AVX-512 instruction. vaes_avx512.c is its twin. */
#include "crypto/vaes_avx2.h"

#include "crypto/vaes_block.h"

#define TARGET __attribute__((target("avx2,aes,pclmul,vaes,vpclmulqdq")))
#define INLINE static inline FLATTENED TARGET
#define LANES ((size_t)2)
/* Two lanes are no faster than jobs. They pay only where a key's cache misses outweigh its text. */
#define LANE_MAX_LEN 240
#define OP(name) _mm256_##name

typedef __m256i vector;

INLINE vector broadcast(__m128i block)
{
    return _mm256_broadcastsi128_si256(block);
}

INLINE vector xor3(vector a, vector b, vector c)
{
    return a ^ b ^ c;
}

INLINE vector join(const __m128i blocks[LANES])
{
    return _mm256_set_m128i(blocks[1], blocks[0]);
}

INLINE __m128i lane_of(vector lanes, size_t lane)
{
    return lane == 0 ? _mm256_castsi256_si128(lanes) : _mm256_extracti128_si256(lanes, 1);
}

INLINE void store_lane(void *dst, vector lanes, size_t lane)
{
    store_block(dst, lane_of(lanes, lane));
}

INLINE void transpose(vector rows[LANES])
{
    vector first = _mm256_permute2x128_si256(rows[0], rows[1], 0x20);

    rows[1] = _mm256_permute2x128_si256(rows[0], rows[1], 0x31);
    rows[0] = first;
}

INLINE vector in_lane(__m128i block, size_t lane)
{
    return lane == 0 ? _mm256_zextsi128_si256(block) : _mm256_set_m128i(block, _mm_setzero_si128());
}

INLINE __m128i sum_of_lanes(vector lanes)
{
    return lane_of(lanes, 0) ^ lane_of(lanes, 1);
}

/* AVX2 has no byte masks. The tag follows the ciphertext, so a whole block fits on that side. */
INLINE vector crypt_end(const struct th_gcm_job *job, size_t offset, vector stream, bool seal)
{
    const bool two_blocks = job->len - offset > BLOCK;
    const size_t last = two_blocks ? offset + BLOCK : offset;
    const __m128i used = first_bytes(job->len - last);
    __m128i input = seal ? load_last_block(job->src, job->len) : load_block(job->src + last);

    input &= used;
    __m128i output = (input ^ lane_of(stream, two_blocks)) & used;
    vector ciphertext = in_lane(seal ? output : input, two_blocks);

    if (two_blocks) {
        input = load_block(job->src + offset);
        __m128i first = input ^ lane_of(stream, 0);

        store_block(job->dst + offset, first);
        ciphertext |= in_lane(seal ? first : input, 0);
    }
    if (seal)
        store_block(job->dst + last, output);
    else
        store_last_block(job->dst, job->len, output);
    return ciphertext;
}

/* The AAD fills a job's first vector. */
INLINE vector crypt_start(const struct th_gcm_job *job, __m256i aad, vector stream, bool seal)
{
    (void)job;
    (void)stream;
    (void)seal;
    return aad;
}

INLINE void wipe_registers(void)
{
    _mm256_zeroall();
}

#include "crypto/vaes_gcm.h"

void th_vaes_add_avx2(struct th_crypto *crypto)
{
    add_gcm(crypto, "avx2-vaes");
}
