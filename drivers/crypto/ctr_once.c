/*
 * A job is a block or two, so each block derives its round keys as it goes and none is stored.
 * Branches and addresses depend on lengths only.
 */
#include "crypto/ctr_once.h"

#include <string.h>

#include "crypto/aes_schedule.h"

/* Each round key waits for the one before it. This many blocks at once fill that time. */
#define WIDTH 4

struct block {
    const struct th_ctr_once_job *job;
    uint32_t offset;
};

/* Applies the first `size` bytes of the keystream, and moves both pointers past them. */
TH_AESNI_INLINE void apply_part(uint8_t **data, const uint8_t **mask, uint64_t stream, size_t size)
{
    uint64_t text = 0;
    uint64_t chosen = 0;

    memcpy(&text, *data, size);
    memcpy(&chosen, *mask, size);
    text ^= stream & chosen;
    memcpy(*data, &text, size);
    *data += size;
    *mask += size;
}

TH_AESNI_INLINE void apply(struct block block, __m128i stream)
{
    uint8_t *data = block.job->data + block.offset;
    const uint8_t *mask = block.job->mask + block.offset;
    uint32_t left = block.job->len - block.offset;

    if (left >= TH_AES_BLOCK_LEN) {
        stream &= _mm_loadu_si128((const void *)mask);
        _mm_storeu_si128((void *)data, _mm_loadu_si128((void *)data) ^ stream);
        return;
    }
    uint64_t part = (uint64_t)_mm_cvtsi128_si64(stream);
    if (left & 8) {
        apply_part(&data, &mask, part, 8);
        part = (uint64_t)_mm_extract_epi64(stream, 1);
    }
    if (left & 4) {
        apply_part(&data, &mask, part, 4);
        part >>= 32;
    }
    for (left %= 4; left > 0; left--, part >>= 8)
        apply_part(&data, &mask, part, 1);
}

TH_AESNI_INLINE void run_blocks(const struct block *blocks, unsigned count, size_t key_len)
{
    const unsigned rounds = th_aes_rounds(key_len);
    const unsigned per_key = key_len / TH_AES_BLOCK_LEN;
    __m128i keys[WIDTH][2];
    __m128i states[WIDTH];

#pragma GCC unroll 4
    for (unsigned i = 0; i < WIDTH; i++) {
        struct block block = blocks[i < count ? i : 0];
        uint16_t counter = __builtin_bswap16(block.offset / TH_AES_BLOCK_LEN);

        keys[i][0] = _mm_loadu_si128((const void *)block.job->key);
        states[i] = _mm_insert_epi16(_mm_loadu_si128((const void *)block.job->iv), counter, 7);
        states[i] ^= keys[i][0];
        if (per_key == 2) {
            keys[i][1] = _mm_loadu_si128((const void *)(block.job->key + TH_AES_BLOCK_LEN));
            states[i] = _mm_aesenc_si128(states[i], keys[i][1]);
        }
    }
#pragma GCC unroll 14
    for (unsigned round = per_key; round <= rounds; round++) {
#pragma GCC unroll 4
        for (unsigned i = 0; i < WIDTH; i++) {
            __m128i *key = &keys[i][round % per_key];

            *key = th_aes_round_key(*key, keys[i][(round - 1) % per_key], round, key_len);
            states[i] = round < rounds ? _mm_aesenc_si128(states[i], *key)
                                       : _mm_aesenclast_si128(states[i], *key);
            /* Without this the compiler finishes one block before it starts the next. */
            __asm__ volatile("" : "+x"(states[i]), "+x"(*key));
        }
    }
#pragma GCC unroll 4
    for (unsigned i = 0; i < WIDTH; i++)
        if (i < count)
            apply(blocks[i], states[i]);
}

TH_AESNI_TARGET static void run(const struct block *blocks, unsigned count)
{
    if (blocks->job->key_len == 16)
        run_blocks(blocks, count, 16);
    else
        run_blocks(blocks, count, 32);
}

unsigned th_aesni_ctr_once(struct th_crypto *crypto, const struct th_ctr_once_job *jobs,
                           unsigned count)
{
    struct block blocks[WIDTH];
    unsigned queued = 0;

    (void)crypto;
    for (const struct th_ctr_once_job *job = jobs; job < jobs + count; job++) {
        for (uint32_t offset = 0; offset < job->len; offset += TH_AES_BLOCK_LEN) {
            if (queued == WIDTH || (queued > 0 && job->key_len != blocks->job->key_len)) {
                run(blocks, queued);
                queued = 0;
            }
            blocks[queued++] = (struct block){job, offset};
        }
    }
    if (queued > 0)
        run(blocks, queued);
    return 0;
}
