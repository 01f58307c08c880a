/* Fetches the parts of an expanded GCM key that a job will read. */
#pragma once

#include "crypto/engine.h"

#define TH_SHORT_JOB 240

static inline __attribute__((always_inline)) void th_prefetch_key_span(const struct th_gcm_key *key,
                                                                       size_t start, size_t end)
{
    for (size_t at = start / 64 * 64; at < end; at += 64)
        __builtin_prefetch(key->bytes + at);
}

/*
 * Most keys are read in their first three cache lines and in the last four of short_job_spans,
 * which takes no loop. A long job reads all that lies between them too.
 */
static inline __attribute__((always_inline)) void
th_prefetch_key(const struct th_crypto *crypto, const struct th_gcm_key *key, size_t job_len)
{
    struct th_key_span last = crypto->short_job_spans[1];
    size_t end = ((size_t)last.offset + last.len + 63) / 64 * 64;
    size_t tail = end > 256 ? end - 256 : 0;
    const uint8_t *bytes = key->bytes;
    __builtin_prefetch(bytes);
    __builtin_prefetch(bytes + 64);
    __builtin_prefetch(bytes + 128);
    __builtin_prefetch(bytes + tail);
    __builtin_prefetch(bytes + tail + 64);
    __builtin_prefetch(bytes + tail + 128);
    __builtin_prefetch(bytes + tail + 192);
    if (job_len > TH_SHORT_JOB || last.offset < tail)
        th_prefetch_key_span(key, 192, tail);
}
