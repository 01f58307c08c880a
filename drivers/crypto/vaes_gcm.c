/*
 * AES-GCM (NIST SP 800-38D) on 256-bit VAES and VPCLMULQDQ.
 *
 * A job is seen as a row of 16-byte slots, and a register holds a pair of them:
 *
 *     slot      0      1         2 ... n + 1   n + 2
 *     AES       -      tag mask  keystream     -          (the counter is the slot's number)
 *     GHASH     AAD    AAD       ciphertext    lengths
 *
 * The row is cut into chunks of 16 slots. One step runs AES for a chunk while it hashes the chunk
 * before, which keeps both execution units busy. The chunk before a job's first is the last of the
 * previous job, under that job's key: the pipeline stays full through a burst, even when each job
 * is a single chunk, as an audio packet is.
 *
 * Every branch and address depends on lengths alone.
 */
#include "crypto/vaes_gcm.h"

#include "crypto/vaes_block.h"

#define AES_256_EXTRA_ROUNDS 4
#define CHUNK_PAIRS 8
#define CHUNK_SLOTS 16
#define HALF_PAIRS (TH_VAES_POWERS / 2)
#define UNROLL _Pragma("GCC unroll 8")

/* Makes the compiler compute a value here. Otherwise it defers the sums and spills registers. */
#define PIN(value) __asm__ volatile("" : "+x"(value))

/* The chunk that waits to be hashed. Slots past the end of its job are zero. */
struct pending {
    __m256i pairs[CHUNK_PAIRS]; /* byte-reversed */
    __m128i tag_mask;
    const __m128i *powers[2]; /* for the first slot of each half of the chunk */
};

/* The job whose text is being encrypted or decrypted. */
struct cursor {
    const struct th_gcm_job *job;
    const struct th_vaes_key *key;
    const uint8_t *src;
    uint8_t *dst;
    size_t left;
    __m128i last_input; /* read ahead of a seal's stores, which may overlap it */
};

/* A number in the counter field of both blocks; `second` is for the upper one. */
VAES_INLINE __m256i counters(uint32_t first, uint32_t second)
{
    return _mm256_set_epi32((int)__builtin_bswap32(second), 0, 0, 0, (int)__builtin_bswap32(first),
                            0, 0, 0);
}

VAES_INLINE void aes_round(__m256i stream[CHUNK_PAIRS], const __m128i *round_key)
{
    __m256i key = load_twice(round_key);

    UNROLL
    for (unsigned i = 0; i < CHUNK_PAIRS; i++) {
        stream[i] = _mm256_aesenc_epi128(stream[i], key);
        PIN(stream[i]);
    }
}

/* One eighth of hashing a chunk. In each half the pair that waits for `hash` is taken last. */
VAES_INLINE void hash_part(const struct pending *pending, unsigned part, struct products *sum,
                           __m128i *hash)
{
    size_t half = part / HALF_PAIRS;
    size_t index = (part + 1) % HALF_PAIRS;
    __m256i pair = pending->pairs[half * HALF_PAIRS + index];
    __m256i powers = _mm256_loadu_si256((const void *)(pending->powers[half] + 2 * index));

    if (index == 0)
        pair ^= _mm256_zextsi128_si256(*hash);
    if (index == 1)
        *sum = (struct products){0};
    add_products(sum, pair, powers);
    PIN(sum->low);
    PIN(sum->middle);
    PIN(sum->high);
    if (index == 0) {
        *hash = reduce(sum);
        PIN(*hash);
    }
}

/* `start` is the chunk's first counter block, twice, with round key 0 added. */
VAES_INLINE void step(const struct cursor *at, __m256i start, __m256i stream[CHUNK_PAIRS],
                      const struct pending *pending, __m128i *hash)
{
    const __m128i *round_key = at->key->round_keys + 1;
    struct products sum;

    /* Chunks start at multiples of 16, so XOR adds the slot numbers without a byte swap. */
    UNROLL
    for (unsigned i = 0; i < CHUNK_PAIRS; i++)
        stream[i] = start ^ counters(2 * i, 2 * i + 1);
    if (__builtin_expect(at->job->key_len != 16, 0)) {
        UNROLL
        for (unsigned extra = 0; extra < AES_256_EXTRA_ROUNDS; extra++)
            aes_round(stream, round_key++);
    }
    UNROLL
    for (unsigned part = 0; part < CHUNK_PAIRS; part++) {
        hash_part(pending, part, &sum, hash);
        aes_round(stream, round_key++);
    }
    aes_round(stream, round_key++);

    __m256i last_key = load_twice(round_key);
    UNROLL
    for (unsigned i = 0; i < CHUNK_PAIRS; i++)
        stream[i] = _mm256_aesenclast_epi128(stream[i], last_key);
}

/* Slots 0 and 1: the last two blocks of the AAD, with the hash of any earlier ones added. */
VAES_INLINE __m256i aad_pair(const struct cursor *at)
{
    const uint8_t *aad = at->job->aad;
    size_t len = at->job->aad_len;
    __m128i last = load_last_block(aad, len);

    if (len <= BLOCK)
        return reverse_pair(_mm256_set_m128i(last, _mm_setzero_si128()));
    if (__builtin_expect(len <= PAIR, 1))
        return reverse_pair(_mm256_set_m128i(last, load_block(aad)));

    __m128i hash = reverse_block(load_block(aad));
    for (size_t done = BLOCK; done + BLOCK < len; done += BLOCK)
        hash = multiply(hash, at->key->powers[TH_VAES_POWERS - 1]) ^
               reverse_block(load_block(aad + done));
    return _mm256_set_m128i(reverse_block(last), hash);
}

/* The crypt_ functions write their output and return the ciphertext. */
VAES_INLINE __m256i crypt_pair(const struct cursor *at, size_t offset, __m256i stream, bool seal)
{
    __m256i input = _mm256_loadu_si256((const void *)(at->src + offset));
    __m256i output = input ^ stream;

    _mm256_storeu_si256((void *)(at->dst + offset), output);
    return seal ? output : input;
}

VAES_INLINE __m128i crypt_block(const struct cursor *at, size_t offset, __m128i stream, bool seal)
{
    __m128i input = load_block(at->src + offset);
    __m128i output = input ^ stream;

    _mm_storeu_si128((void *)(at->dst + offset), output);
    return seal ? output : input;
}

/* The tag follows the ciphertext, so on that side a whole block is within bounds. */
VAES_INLINE __m128i crypt_last_block(const struct cursor *at, size_t offset, __m128i stream,
                                     bool seal)
{
    __m128i ciphertext;

    if (seal) {
        ciphertext = keep_first(at->last_input ^ stream, at->left - offset);
        _mm_storeu_si128((void *)(at->dst + offset), ciphertext);
    } else {
        ciphertext = keep_first(load_block(at->src + offset), at->left - offset);
        store_last_block(at->job->dst, at->job->len, ciphertext ^ stream);
    }
    return ciphertext;
}

/*
 * A half without slots multiplies the hash by H^0, and so leaves it as it is. The zero slots after
 * a job's end are multiplied by whatever follows H^0 in the key, to no effect.
 */
VAES_INLINE void set_slots(struct pending *pending, const struct th_vaes_key *key, size_t slots)
{
    size_t first_half = slots < TH_VAES_POWERS ? slots : TH_VAES_POWERS;

    pending->powers[0] = key->powers + TH_VAES_POWERS - first_half;
    pending->powers[1] = key->powers + TH_VAES_POWERS - (slots - first_half);
}

/* Takes the last 0 to 31 bytes into pair `index`, then the lengths. False if those did not fit. */
VAES_INLINE bool end_text(struct cursor *at, size_t index, __m256i stream, struct pending *pending,
                          bool seal)
{
    __m128i lengths = _mm_set_epi64x(8 * (int64_t)at->job->aad_len, 8 * (int64_t)at->job->len);
    __m128i lower = _mm256_castsi256_si128(stream);

    if (at->left > BLOCK) {
        __m128i first = crypt_block(at, 0, lower, seal);
        __m128i last = crypt_last_block(at, BLOCK, _mm256_extracti128_si256(stream, 1), seal);

        pending->pairs[index++] = reverse_pair(_mm256_set_m128i(last, first));
        at->left = 0;
        if (index == CHUNK_PAIRS)
            return false;
    }
    if (at->left > 0) {
        __m128i last = crypt_last_block(at, 0, lower, seal);

        pending->pairs[index] = _mm256_set_m128i(lengths, reverse_block(last));
        set_slots(pending, at->key, 2 * index + 2);
    } else {
        pending->pairs[index] = _mm256_zextsi128_si256(lengths);
        set_slots(pending, at->key, 2 * index + 1);
    }
    return true;
}

VAES_INLINE void advance(struct cursor *at, size_t len)
{
    at->src += len;
    at->dst += len;
    at->left -= len;
}

/* Applies the keystream from pair `from` on and makes the chunk pending. True if the job ends. */
VAES_INLINE bool crypt_chunk(struct cursor *at, size_t from, const __m256i stream[CHUNK_PAIRS],
                             struct pending *pending, bool seal)
{
    size_t whole_pairs = at->left / PAIR;
    __m256i rest = stream[from];

    if (from + whole_pairs >= CHUNK_PAIRS) {
        UNROLL
        for (size_t i = from; i < CHUNK_PAIRS; i++)
            pending->pairs[i] = reverse_pair(crypt_pair(at, (i - from) * PAIR, stream[i], seal));
        advance(at, (CHUNK_PAIRS - from) * PAIR);
        return false;
    }
    /* `rest` trails the loop because a variable index would force `stream` out of the registers. */
    UNROLL
    for (size_t i = from; i < CHUNK_PAIRS - 1; i++) {
        if (i - from < whole_pairs) {
            pending->pairs[i] = reverse_pair(crypt_pair(at, (i - from) * PAIR, stream[i], seal));
            rest = stream[i + 1];
        } else {
            pending->pairs[i + 1] = _mm256_setzero_si256();
        }
    }
    advance(at, whole_pairs * PAIR);
    return end_text(at, from + whole_pairs, rest, pending, seal);
}

/* Writes or checks the tag of a job whose last chunk has been hashed. True if it is refused. */
VAES_INLINE bool finish(struct th_gcm_job *job, __m128i hash, __m128i tag_mask, bool seal)
{
    __m128i tag = reverse_block(hash) ^ tag_mask;

    if (seal) {
        _mm_storeu_si128((void *)(job->dst + job->len), tag);
        job->ok = true;
    } else {
        __m128i difference = tag ^ load_block(job->src + job->len);

        job->ok = _mm_testz_si128(difference, difference);
    }
    return !job->ok;
}

/* Gives a burst's first step something to hash. The result is dropped. */
VAES_INLINE void start_empty(struct pending *pending, const struct th_vaes_key *key)
{
    UNROLL
    for (size_t i = 0; i < CHUNK_PAIRS; i++)
        pending->pairs[i] = _mm256_setzero_si256();
    pending->tag_mask = _mm_setzero_si128();
    set_slots(pending, key, CHUNK_SLOTS);
}

VAES_INLINE unsigned run(struct th_gcm_job *jobs, unsigned count, bool seal)
{
    struct pending pending;
    __m128i hash = _mm_setzero_si128();
    struct products sum;
    unsigned failed = 0;

    start_empty(&pending, (const struct th_vaes_key *)jobs->key);
    for (struct th_gcm_job *job = jobs; job < jobs + count; job++) {
        struct cursor at = {.job = job,
                            .key = (const struct th_vaes_key *)job->key,
                            .src = job->src,
                            .dst = job->dst,
                            .left = job->len};
        __m256i start = (load_twice(job->iv) & ~counters(UINT32_MAX, UINT32_MAX)) ^
                        load_twice(at.key->round_keys);
        __m256i stream[CHUNK_PAIRS];

        step(&at, start, stream, &pending, &hash);
        if (job > jobs)
            failed += finish(job - 1, hash, pending.tag_mask, seal);

        hash = _mm_setzero_si128();
        pending.tag_mask = _mm256_extracti128_si256(stream[0], 1);
        pending.pairs[0] = aad_pair(&at);
        set_slots(&pending, at.key, CHUNK_SLOTS);
        if (seal)
            at.last_input = load_last_block(job->src, job->len);

        bool ended = crypt_chunk(&at, 1, stream, &pending, seal);
        __m256i slot = _mm256_setzero_si256();
        while (!ended) {
            slot = _mm256_add_epi32(slot, _mm256_set_epi64x(0, CHUNK_SLOTS, 0, CHUNK_SLOTS));
            step(&at, start ^ reverse_pair(slot), stream, &pending, &hash);
            ended = crypt_chunk(&at, 0, stream, &pending, seal);
        }
    }
    UNROLL
    for (unsigned part = 0; part < CHUNK_PAIRS; part++)
        hash_part(&pending, part, &sum, &hash);
    failed += finish(&jobs[count - 1], hash, pending.tag_mask, seal);
    _mm256_zeroall();
    return failed;
}

VAES_TARGET __attribute__((noinline)) static unsigned seal_all(struct th_gcm_job *jobs,
                                                               unsigned count)
{
    return run(jobs, count, true);
}

VAES_TARGET __attribute__((noinline)) static unsigned open_all(struct th_gcm_job *jobs,
                                                               unsigned count)
{
    return run(jobs, count, false);
}

/* Overwrites the frame that seal_all or open_all has just left, with any key material in it. */
__attribute__((noinline)) static void wipe_stack(void)
{
    uint8_t frame[1024];

    explicit_bzero(frame, sizeof(frame));
}

unsigned th_vaes_gcm_seal(struct th_crypto *crypto, struct th_gcm_job *jobs, unsigned count)
{
    unsigned failed = count > 0 ? seal_all(jobs, count) : 0;

    (void)crypto;
    wipe_stack();
    return failed;
}

unsigned th_vaes_gcm_open(struct th_crypto *crypto, struct th_gcm_job *jobs, unsigned count)
{
    unsigned failed = count > 0 ? open_all(jobs, count) : 0;

    (void)crypto;
    wipe_stack();
    return failed;
}
