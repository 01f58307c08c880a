/*
 * The engine's calls for AES-GCM (NIST SP 800-38D) on VAES and VPCLMULQDQ. vaes_avx2.c and
 * vaes_avx512.c each define a vector of LANES blocks and a few operations on it, and then include
 * this file.
 *
 * Every branch and address depends on lengths and counts alone.
 */
#pragma once

#include "crypto/aes_decrypt.h"
#include "crypto/vaes_jobs.h"
#include "crypto/vaes_lanes.h"

/* The kernels' frames, with room for what compilers spill. The test for leaks checks both. */
#define JOBS_FRAME 1024
#define LANES_FRAME (2 * sizeof(struct group) + 1536)

/* These bound the stack that a fan-out takes. Longer bursts would gain little. */
#define MAX_JOBS 32
#define MAX_GROWN_KEYS 8

/* The compiler would make a slow string instruction of a plain loop. */
INLINE void wipe(void *memory, size_t len)
{
    UNROLL
    for (size_t i = 0; i < len / VECTOR; i++)
        ((volatile vector *)memory)[i] = (vector){0};
}

/*
 * Clears the registers, and the frame that a kernel has just left, of any key material. The frame
 * is found from the stack pointer, as a function with a large array would miss its top bytes.
 */
INLINE void wipe_after_kernel(size_t frame_len)
{
    ptrdiff_t offset = -(ptrdiff_t)frame_len;

    __asm__ volatile("mov %%rsp, %%rax\n"
                     "and %[alignment], %%rax\n"
                     "vmovups %[zero], %c[alignment](%%rsp)\n"
                     "1: vmovups %[zero], (%%rax, %[offset])\n"
                     "sub %[alignment], %[offset]\n"
                     "jnz 1b"
                     : [offset] "+r"(offset)
                     : [zero] "v"((vector){0}), [alignment] "i"(-(ptrdiff_t)VECTOR)
                     : "rax", "memory", "cc");
    wipe_registers();
}

TARGET static unsigned gcm_seal(struct th_crypto *crypto, struct th_gcm_job *jobs, unsigned count)
{
    (void)crypto;
    if (count > 0)
        seal_jobs(jobs, count);
    wipe_after_kernel(JOBS_FRAME);
    return 0;
}

TARGET static unsigned gcm_open(struct th_crypto *crypto, struct th_gcm_job *jobs, unsigned count)
{
    unsigned failed = count > 0 ? open_jobs(jobs, count) : 0;

    (void)crypto;
    wipe_after_kernel(JOBS_FRAME);
    return failed;
}

/* Copies that are sealed as jobs. */
struct rest {
    struct full_key grown[MAX_GROWN_KEYS];
    const struct lane_key *compact[MAX_GROWN_KEYS];
    uint8_t key_lens[MAX_GROWN_KEYS];
    struct th_gcm_job jobs[MAX_JOBS];
};

INLINE void seal_gathered(struct rest *rest, size_t jobs, size_t grown)
{
    grow_keys(rest->grown, rest->compact, rest->key_lens, grown);
    seal_jobs(rest->jobs, jobs);
    wipe_after_kernel(JOBS_FRAME);
    wipe(rest->grown, grown * sizeof(rest->grown[0]));
}

/*
 * Seals as jobs the copies that the lanes leave. Where the caller has fetched lane keys only, the
 * full key is made afresh, which costs less than a cache miss.
 */
KERNEL void seal_rest(const struct th_gcm_fanout *fanouts, unsigned count)
{
    struct rest rest;
    size_t jobs = 0, grown = 0;

    for (const struct th_gcm_fanout *fanout = fanouts; fanout < fanouts + count; fanout++) {
        for (size_t i = copies_in_lanes(fanout); i < fanout->count; i++) {
            const struct th_gcm_copy *copy = &fanout->copies[i];

            if (jobs == MAX_JOBS || grown == MAX_GROWN_KEYS) {
                seal_gathered(&rest, jobs, grown);
                jobs = grown = 0;
            }
            struct th_gcm_job *job = &rest.jobs[jobs++];
            job->key = copy->key;
            job->key_len = fanout->key_len;
            job->aad = copy->packet;
            job->aad_len = fanout->aad_len;
            job->src = fanout->text;
            job->dst = copy->packet + fanout->aad_len;
            job->len = fanout->len;
            memcpy(job->iv, copy->iv, sizeof(job->iv));
            if (takes_lane_keys(fanout)) {
                job->key = (const struct th_gcm_key *)&rest.grown[grown];
                rest.compact[grown] = (const struct lane_key *)copy->lane_key;
                rest.key_lens[grown++] = fanout->key_len;
            }
        }
    }
    if (jobs > 0)
        seal_gathered(&rest, jobs, grown);
}

TARGET static unsigned gcm_fan_out(struct th_crypto *crypto, const struct th_gcm_fanout *fanouts,
                                   unsigned count)
{
    (void)crypto;
    if (seal_lanes(fanouts, count))
        wipe_after_kernel(LANES_FRAME);
    seal_rest(fanouts, count);
    return 0;
}

TARGET static void gcm_expand(struct th_crypto *crypto, struct th_gcm_key *out, const uint8_t *raw,
                              size_t len)
{
    (void)crypto;
    expand_key((struct full_key *)out, raw, len);
    wipe_after_kernel(JOBS_FRAME);
}

TARGET static void lane_expand(struct th_crypto *crypto, struct th_lane_key *out,
                               const struct th_gcm_key *in, size_t key_len)
{
    const struct full_key *key = (const struct full_key *)in;
    struct lane_key *compact = (struct lane_key *)out;

    (void)crypto;
    memcpy(compact->powers, key->powers + POWERS - CHUNK, sizeof(compact->powers));
    compact->raw[0] = key->round_keys[0];
    compact->raw[1] = key_len == 16 ? _mm_setzero_si128() : key->round_keys[1];
    wipe_registers();
}

static bool decrypt_block(struct th_crypto *crypto, const struct th_gcm_key *key, size_t key_len,
                          uint8_t block[TH_AES_BLOCK_LEN])
{
    (void)crypto;
    th_aesni_decrypt(((const struct full_key *)key)->round_keys, key_len, block);
    return true;
}

static void add_gcm(struct th_crypto *crypto, const char *isa)
{
    const uint16_t round_keys = offsetof(struct full_key, round_keys);

    crypto->isa = isa;
    crypto->gcm_expand = gcm_expand;
    crypto->gcm_seal = gcm_seal;
    crypto->gcm_open = gcm_open;
    crypto->gcm_fan_out = gcm_fan_out;
    crypto->lane_expand = lane_expand;
    crypto->lane_max_len = LANE_MAX_LEN;
    crypto->lane_min_copies = MIN_GROUP;
    crypto->decrypt_block = decrypt_block;
    crypto->short_job_spans[1] = (struct th_key_span){round_keys, TH_AES_128_SCHEDULE_LEN};
    crypto->short_job_spans[0] = (struct th_key_span){0, round_keys};
}
