/* The kernel for jobs. All lanes work for one job, so a vector holds consecutive slots. */
#pragma once

#include "crypto/vaes_keys.h"

#define CHUNK_LEN (CHUNK * VECTOR)
#define AAD_LEN (AAD_SLOTS * BLOCK)

INLINE const struct full_key *key_of(const struct th_gcm_job *job)
{
    return (const struct full_key *)job->key;
}

/* Slots 0 and 1: the last two blocks of the AAD, with the hash of any earlier ones added. */
INLINE __m256i aad_slots(const struct th_gcm_job *job)
{
    const size_t len = job->aad_len;
    __m128i last = load_last_block(job->aad, len);

    if (len <= BLOCK)
        return _mm256_set_m128i(last, _mm_setzero_si128());
    if (__builtin_expect(len <= AAD_LEN, 1))
        return _mm256_set_m128i(last, load_block(job->aad));

    vector hash = reverse(broadcast(load_block(job->aad)));
    for (size_t done = BLOCK; done + BLOCK < len; done += BLOCK)
        hash = multiply(hash, broadcast(key_of(job)->powers[POWERS - 1])) ^
               reverse(broadcast(load_block(job->aad + done)));
    return _mm256_set_m128i(last, lane_of(reverse(hash), 0));
}

/* Writes the output and returns the ciphertext. */
INLINE vector crypt_vector(const uint8_t *src, uint8_t *dst, vector stream, bool seal)
{
    vector input = load_vector(src);
    vector output = input ^ stream;

    store_vector(dst, output);
    return seal ? output : input;
}

/*
 * Applies the keystream of the chunk that starts at slot `first`, in which the job starts or may
 * end, and makes the chunk pending. Returns how many of the job's slots remain from `first` on.
 */
INLINE size_t crypt_edge(const struct th_gcm_job *job, size_t first, bool starts,
                         const vector stream[CHUNK], struct pending *pending, bool seal)
{
    const uint8_t *src = job->src;
    uint8_t *dst = job->dst;
    const size_t len = job->len;
    const size_t lengths_slot = AAD_SLOTS + (len + BLOCK - 1) / BLOCK - first;
    const __m128i lengths = lengths_block(job->aad_len, len);

    UNROLL
    for (size_t i = 0; i < CHUNK; i++) {
        const size_t offset = first * BLOCK + i * VECTOR - AAD_LEN;
        vector slots = {0};

        if (starts && i == 0) {
            slots = reverse(crypt_start(job, aad_slots(job), stream[0], seal));
        } else if (offset + VECTOR <= len) {
            pending->slots[i] = reverse(crypt_vector(src + offset, dst + offset, stream[i], seal));
            continue;
        } else if (offset < len) {
            slots = reverse(crypt_end(job, offset, stream[i], seal));
        }
        if (lengths_slot / LANES == i)
            slots |= in_lane(lengths, lengths_slot % LANES);
        pending->slots[i] = slots;
    }
    return lengths_slot + 1;
}

/* Fetches the lines to which the next job writes the chunk at slot `first`. */
INLINE void prefetch_output(const struct th_gcm_job *next, size_t first)
{
    UNROLL
    for (size_t line = 0; line < CHUNK_LEN; line += CACHE_LINE) {
        size_t offset = first * BLOCK + line;
        size_t last = next->len + TH_GCM_TAG_LEN - 1;

        __builtin_prefetch(next->dst + (offset < last ? offset : last));
    }
}

/* Writes or checks the tag of a job whose last chunk has been hashed. True if it is refused. */
INLINE bool finish_job(struct th_gcm_job *job, vector hash, __m128i tag_mask, bool seal)
{
    __m128i tag = reverse_block(sum_of_lanes(hash)) ^ tag_mask;
    bool ok = true;

    if (seal) {
        store_block(job->dst + job->len, tag);
    } else {
        __m128i difference = tag ^ load_block(job->src + job->len);

        ok = _mm_testz_si128(difference, difference);
    }
    job->ok = ok;
    return !ok;
}

/* Runs a job from its second chunk on. Returns the number of slots in its last chunk. */
INLINE size_t continue_job(const struct th_gcm_job *job, const struct th_gcm_job *next,
                           struct counter_mode *aes, struct pending *pending, bool seal)
{
    const __m128i *powers = key_of(job)->powers;
    const uint8_t *src = job->src;
    uint8_t *dst = job->dst;
    const size_t len = job->len;
    size_t first = POWERS;
    vector stream[CHUNK];

    /* While whole chunks follow, each lane keeps a hash of its own, and none waits for a sum. */
    const struct factors strides =
        factors_of(broadcast(powers[0]), broadcast(powers[LANES]), broadcast(powers[2 * LANES]),
                   broadcast(powers[3 * LANES]));
    for (; first * BLOCK - AAD_LEN + CHUNK_LEN <= len; first += POWERS) {
        vector hash = step(aes, 0, stream, pending, strides);

        prefetch_output(next, first);
        UNROLL
        for (size_t i = 0; i < CHUNK; i++) {
            size_t offset = first * BLOCK + i * VECTOR - AAD_LEN;

            pending->slots[i] = reverse(crypt_vector(src + offset, dst + offset, stream[i], seal));
        }
        pending->slots[0] ^= hash;
    }
    for (;; first += POWERS) {
        vector hash = step(aes, 0, stream, pending, load_factors(powers));

        prefetch_output(next, first);
        size_t slots = crypt_edge(job, first, false, stream, pending, seal);
        pending->slots[0] ^= in_lane(sum_of_lanes(hash), 0);
        if (slots <= POWERS)
            return slots;
    }
}

INLINE unsigned run_jobs(struct th_gcm_job *jobs, unsigned count, bool seal)
{
    struct th_gcm_job *const last = jobs + count - 1;
    struct pending pending = {0}; /* The first step hashes this, and the result is dropped. */
    const __m128i *powers = key_of(jobs)->powers;
    __m128i tag_mask = {0};
    unsigned failed = 0;

    for (struct th_gcm_job *job = jobs; job <= last; job++) {
        const struct th_gcm_job *next = job < last ? job + 1 : job;
        struct counter_mode aes = start_counter_mode(key_of(job)->round_keys, true, job->key_len,
                                                     broadcast(load_block(job->iv)));
        vector stream[CHUNK];
        vector hash = step(&aes, 0, stream, &pending, load_factors(powers));

        prefetch_output(next, 0);
        if (job > jobs)
            failed += finish_job(job - 1, hash, tag_mask, seal);
        tag_mask = lane_of(stream[0], 1);

        size_t slots = crypt_edge(job, 0, true, stream, &pending, seal);
        if (slots > POWERS)
            slots = continue_job(job, next, &aes, &pending, seal);
        /* The zero slots after the end meet whatever follows H^1 in the key, to no effect. */
        powers = key_of(job)->powers + POWERS - slots;
    }
    return failed + finish_job(last, hash_chunk(&pending, load_factors(powers)), tag_mask, seal);
}

/* Both need at least one job. */
KERNEL void seal_jobs(struct th_gcm_job *jobs, unsigned count)
{
    run_jobs(jobs, count, true);
}

KERNEL unsigned open_jobs(struct th_gcm_job *jobs, unsigned count)
{
    return run_jobs(jobs, count, false);
}
