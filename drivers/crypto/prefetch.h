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

/* A long job reads all that lies between the two short_job_spans too. */
static inline __attribute__((always_inline)) void
th_prefetch_key(const struct th_crypto *crypto, const struct th_gcm_key *key, size_t job_len)
{
    const struct th_key_span *spans = crypto->short_job_spans;
    size_t first_end = job_len > TH_SHORT_JOB ? spans[1].offset : spans[0].len;
    th_prefetch_key_span(key, 0, first_end);
    th_prefetch_key_span(key, spans[1].offset, (size_t)spans[1].offset + spans[1].len);
}
