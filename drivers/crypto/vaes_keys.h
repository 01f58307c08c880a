/* The two forms of a key, and how the full one grows from the compact one. */
#pragma once

#include <assert.h>

#include "crypto/vaes_step.h"

#define POWERS (CHUNK * LANES)

/* Overlays the front of a th_gcm_key. */
struct full_key {
    alignas(64) __m128i powers[POWERS]; /* of the hash key, from the highest down to H^1 */
    __m128i round_keys[MAX_ROUND_KEYS];
};

/* Overlays a th_lane_key. The round keys are derived for each packet, in all lanes at once. */
struct lane_key {
    __m128i powers[CHUNK]; /* H^4 down to H^1 */
    __m128i raw[2];        /* the second is zero for AES-128 */
};

static_assert(sizeof(struct full_key) <= sizeof(struct th_gcm_key), "the full key must fit");
static_assert(sizeof(struct lane_key) <= sizeof(struct th_lane_key), "the lane key must fit");

/*
 * FIPS 197 5.2, four words at a time. With all its columns equal, the last round of AES is
 * SubWord and an XOR, so it stands in for AESKEYGENASSIST, which has no wide form.
 */
INLINE vector next_words(vector earlier, vector previous, bool rotate, int constant)
{
    vector word = OP(shuffle_epi8)(previous, OP(set1_epi32)(rotate ? 0x0c0f0e0d : 0x0f0e0d0c));

    earlier ^= OP(slli_epi64)(earlier, 32);
    return xor3(earlier,
                OP(shuffle_epi8)(earlier, broadcast(_mm_set_epi64x(0x0706050407060504, -1))),
                OP(aesenclast_epi128)(word, OP(set1_epi32)(constant)));
}

/* An array of round keys: blocks if all lanes have one key, else vectors. */
INLINE vector get_round_key(const void *round_keys, bool one_key, size_t round)
{
    return one_key ? broadcast(((const __m128i *)round_keys)[round])
                   : ((const vector *)round_keys)[round];
}

INLINE void put_round_key(void *round_keys, bool one_key, size_t round, vector key)
{
    if (one_key)
        ((__m128i *)round_keys)[round] = lane_of(key, 0);
    else
        ((vector *)round_keys)[round] = key;
}

/*
 * Derives two more round keys; `round` runs over the even numbers below the count of rounds, and
 * the raw key stands at the front. Each round key waits for the one before, so callers put other
 * work between these calls.
 */
INLINE void schedule_two(void *round_keys, bool one_key, size_t key_len, size_t round)
{
    static const int constants[] = {0x01, 0x02, 0x04, 0x08, 0x10, 0x20, 0x40, 0x80, 0x1b, 0x36};
    vector even = get_round_key(round_keys, one_key, round), odd;

    if (__builtin_expect(key_len == 16, 1)) {
        odd = next_words(even, even, true, constants[round]);
        even = next_words(odd, odd, true, constants[round + 1]);
    } else {
        odd = get_round_key(round_keys, one_key, round > 0 ? round - 1 : 1);
        if (round > 0)
            odd = next_words(odd, even, false, 0);
        even = next_words(even, odd, true, constants[round / 2]);
    }
    put_round_key(round_keys, one_key, round + 1, odd);
    put_round_key(round_keys, one_key, round + 2, even);
}

/* Fills in all powers from the lowest four. Each pass doubles the number that is known. */
INLINE void raise_powers(struct full_key *key, const __m128i lowest[CHUNK])
{
    const size_t given = sizeof(__m128i[CHUNK]) / VECTOR;
    vector powers[CHUNK];

    UNROLL
    for (size_t i = 0; i < given; i++)
        powers[CHUNK - given + i] = load_vector(lowest + i * LANES);
    UNROLL
    for (size_t known = given; known < CHUNK; known *= 2) {
        vector highest = broadcast(lane_of(powers[CHUNK - known], 0));

        UNROLL
        for (size_t i = CHUNK - known; i < CHUNK; i++)
            powers[i - known] = multiply(powers[i], highest);
    }
    UNROLL
    for (size_t i = 0; i < CHUNK; i++)
        store_vector(key->powers + i * LANES, powers[i]);
}

/* Makes full keys from lane keys, side by side, so that their waits overlap. */
KERNEL void grow_keys(struct full_key *keys, const struct lane_key *const *compact,
                      const uint8_t *key_lens, size_t count)
{
    unsigned most_rounds = 0;

    for (size_t i = 0; i < count; i++) {
        keys[i].round_keys[0] = compact[i]->raw[0];
        keys[i].round_keys[1] = compact[i]->raw[1];
        raise_powers(&keys[i], compact[i]->powers);
        if (th_aes_rounds(key_lens[i]) > most_rounds)
            most_rounds = th_aes_rounds(key_lens[i]);
    }
    for (size_t round = 0; round < most_rounds; round += 2)
        for (size_t i = 0; i < count; i++)
            if (round < th_aes_rounds(key_lens[i]))
                schedule_two(keys[i].round_keys, true, key_lens[i], round);
}

/* The encryption of a block of zeros, reversed and multiplied by x (RFC 8452 appendix A). */
INLINE __m128i hash_key(const __m128i *round_keys, unsigned rounds)
{
    __m128i block = round_keys[0];

    for (unsigned round = 1; round < rounds; round++)
        block = _mm_aesenc_si128(block, round_keys[round]);
    block = reverse_block(_mm_aesenclast_si128(block, round_keys[rounds]));

    __m128i carry = _mm_slli_si128(_mm_srli_epi64(block, 63), 8);
    __m128i overflow = _mm_srai_epi32(_mm_shuffle_epi32(block, 0xff), 31);
    return _mm_slli_epi64(block, 1) ^ carry ^ (overflow & FIELD_ONE);
}

KERNEL void expand_key(struct full_key *key, const uint8_t *raw, size_t len)
{
    __m128i *lowest = key->powers + POWERS - CHUNK;

    *key = (struct full_key){0};
    for (size_t i = 0; i < len / BLOCK; i++)
        key->round_keys[i] = load_block(raw + i * BLOCK);
    for (size_t round = 0; round < th_aes_rounds(len); round += 2)
        schedule_two(key->round_keys, true, len, round);
    lowest[CHUNK - 1] = hash_key(key->round_keys, th_aes_rounds(len));
    for (size_t i = CHUNK - 1; i > 0; i--)
        lowest[i - 1] = lane_of(multiply(broadcast(lowest[i]), broadcast(lowest[CHUNK - 1])), 0);
    raise_powers(key, lowest);
}
