/*
 * The step that both kernels repeat. A message is seen as a row of 16-byte slots:
 *
 *     slot      0      1         2 ... n + 1   n + 2
 *     AES       -      tag mask  keystream     -          (the counter is the slot's number)
 *     GHASH     AAD    AAD       ciphertext    lengths
 *
 * Four vectors of slots are a chunk. A step runs AES for one chunk while it hashes the chunk
 * before, which keeps both execution units busy. The chunk before a message's first is the last of
 * the previous message, under that message's key. So the pipeline stays full through a burst, even
 * when each message is a single chunk.
 */
#pragma once

#include "crypto/vaes_field.h"

#define CHUNK ((size_t)4) /* vectors */
#define AAD_SLOTS ((size_t)2)
#define AES_256_EXTRA_ROUNDS 4
#define MAX_ROUND_KEYS 15
#define CACHE_LINE ((size_t)64)

/* Makes the compiler compute a value here. Otherwise it undoes the interleaving. */
#define PIN(value) __asm__ volatile("" : "+v"(value))

/* The chunk that waits to be hashed, byte-reversed. Slots past the end of its message are zero. */
struct pending {
    vector slots[CHUNK];
};

/* The powers of the hash key by which the vectors of a chunk are multiplied. */
struct factors {
    vector powers[CHUNK];
    vector sums[CHUNK / 2];
};

INLINE struct factors factors_of(vector a, vector b, vector c, vector d)
{
    return (struct factors){{a, b, c, d}, {sums_of_halves(a, b), sums_of_halves(c, d)}};
}

INLINE struct factors load_factors(const void *powers)
{
    const uint8_t *at = powers;

    return factors_of(load_vector(at), load_vector(at + VECTOR), load_vector(at + 2 * VECTOR),
                      load_vector(at + 3 * VECTOR));
}

struct products {
    vector low;
    vector middle;
    vector high;
};

INLINE void add_two(vector *sum, bool empty, vector a, vector b)
{
    if (empty)
        *sum = a ^ b;
    else
        *sum = xor3(*sum, a, b);
    PIN(*sum);
}

#define HASH_PARTS 8

/*
 * One part of hashing a chunk; the last part leaves the result in `sum->high`. Karatsuba's method
 * needs three multiplications for four, and they are the scarcest operation on AMD CPUs. The
 * first vector comes last, as it waits for the hash of the chunk before.
 */
INLINE void hash_part(unsigned part, const struct pending *pending, const struct factors *by,
                      struct products *sum)
{
    const size_t pair = part < 3;
    const vector *slots = pending->slots + 2 * pair;
    const vector *powers = by->powers + 2 * pair;

    if (part == 0 || part == 3) {
        add_two(&sum->low, part == 0, CLMUL(slots[1], powers[1], 0x00),
                CLMUL(slots[0], powers[0], 0x00));
    } else if (part == 1 || part == 4) {
        add_two(&sum->high, part == 1, CLMUL(slots[1], powers[1], 0x11),
                CLMUL(slots[0], powers[0], 0x11));
    } else if (part == 2 || part == 5) {
        vector sums = sums_of_halves(slots[0], slots[1]);

        add_two(&sum->middle, part == 2, CLMUL(sums, by->sums[pair], 0x00),
                CLMUL(sums, by->sums[pair], 0x11));
    } else if (part == 6) {
        sum->middle = fold(sum->low, xor3(sum->middle, sum->low, sum->high));
        PIN(sum->middle);
    } else {
        sum->high = fold(sum->middle, sum->high);
        PIN(sum->high);
    }
}

INLINE vector hash_chunk(const struct pending *pending, struct factors by)
{
    struct products sum = {0};

    UNROLL
    for (unsigned part = 0; part < HASH_PARTS; part++)
        hash_part(part, pending, &by, &sum);
    return sum.high;
}

/* AES in counter mode, with one key in all lanes or a key in each. */
struct counter_mode {
    const uint8_t *round_keys;
    bool one_key; /* a round key is a block and not a vector; always a constant */
    bool aes_256;
    vector start; /* the IV and a counter of zero, with round key 0 added */
    vector slot;  /* the number of the next chunk's first slot, in each lane's lowest bytes */
};

INLINE vector next_round_key(const struct counter_mode *aes, const uint8_t **at)
{
    *at += aes->one_key ? BLOCK : VECTOR;
    return aes->one_key ? broadcast(load_block(*at)) : load_vector(*at);
}

INLINE struct counter_mode start_counter_mode(const void *round_keys, bool one_key, size_t key_len,
                                              vector iv)
{
    vector first = one_key ? broadcast(load_block(round_keys)) : load_vector(round_keys);

    return (struct counter_mode){.round_keys = round_keys,
                                 .one_key = one_key,
                                 .aes_256 = key_len != 16,
                                 .start = (iv & broadcast(_mm_set_epi32(0, -1, -1, -1))) ^ first};
}

INLINE void aes_round(vector stream[CHUNK], size_t from, vector key)
{
    UNROLL
    for (size_t i = from; i < CHUNK; i++) {
        stream[i] = OP(aesenc_epi128)(stream[i], key);
        PIN(stream[i]);
    }
}

/* Makes the next chunk's keystream, from vector `from` on. Returns the hash of the pending one. */
INLINE vector step(struct counter_mode *aes, size_t from, vector stream[CHUNK],
                   const struct pending *pending, struct factors by)
{
#define COUNTER(n) 0, 0, 0, (n) << 24
    static const alignas(64) uint32_t counters[] = {
        COUNTER(0),  COUNTER(1),  COUNTER(2),  COUNTER(3),  COUNTER(4),  COUNTER(5),
        COUNTER(6),  COUNTER(7),  COUNTER(8),  COUNTER(9),  COUNTER(10), COUNTER(11),
        COUNTER(12), COUNTER(13), COUNTER(14), COUNTER(15),
    };
    const uint8_t *key = aes->round_keys;
    const vector first = aes->start ^ reverse(aes->slot);
    struct products sum = {0};

    /* A chunk starts at a multiple of its size, so XOR adds the slot numbers without a carry. */
    UNROLL
    for (size_t i = from; i < CHUNK; i++)
        stream[i] = first ^ (aes->one_key ? load_vector(counters + 4 * LANES * i)
                                          : broadcast(load_block(counters + 4 * i)));
    aes->slot += broadcast(_mm_set_epi64x(0, aes->one_key ? CHUNK * LANES : CHUNK));
    if (__builtin_expect(aes->aes_256, 0)) {
        UNROLL
        for (unsigned extra = 0; extra < AES_256_EXTRA_ROUNDS; extra++)
            aes_round(stream, from, next_round_key(aes, &key));
    }
    UNROLL
    for (unsigned part = 0; part < HASH_PARTS; part++) {
        aes_round(stream, from, next_round_key(aes, &key));
        hash_part(part, pending, &by, &sum);
    }
    aes_round(stream, from, next_round_key(aes, &key));

    const vector last_key = next_round_key(aes, &key);
    UNROLL
    for (size_t i = from; i < CHUNK; i++)
        stream[i] = OP(aesenclast_epi128)(stream[i], last_key);
    return sum.high;
}
