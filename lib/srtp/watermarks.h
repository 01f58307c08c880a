/*
 * High-water marks: what is left of a replay window once its stream has ended or changed keys. It
 * is enough to refuse every index that the window had passed.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* At this many marks the table takes 192 MiB. */
#define TH_WATERMARKS_MAX ((size_t)6 << 20)

struct th_watermark_name {
    uint64_t key; /* from th_key_id_short(), or 0 for a count that goes on under any key */
    uint32_t ssrc;
    unsigned counter; /* enum th_counter, or TH_COUNTER_RTCP + 1 for the owner's own use */
};

struct th_watermark {
    uint64_t key;
    uint32_t ssrc;
    uint32_t ekt_set;   /* a receiver keeps it until this EKT parameter set has gone */
    uint64_t next : 56; /* one above the highest index */
    uint64_t counter : 2;
    uint64_t occupied : 1;
    uint64_t running : 1;  /* a sender's next SEQ goes on from its last */
    uint64_t replaced : 1; /* a receiver has left this key for another */
};

/* Set `max`, and zero the rest. */
struct th_watermarks {
    size_t max;
    size_t count;
    size_t capacity;
    uint64_t multiplier; /* random, since peers choose the SSRCs */
    struct th_watermark *slots;
};

/* A mark stays where it is until the next call that may add or drop one. */
struct th_watermark *th_watermarks_find(const struct th_watermarks *marks,
                                        struct th_watermark_name name);
/* The mark's `next`, or 0 if there is none. */
uint64_t th_watermarks_next(const struct th_watermarks *marks, struct th_watermark_name name);
/* If this returns true, `more` marks can be added without fail. */
bool th_watermarks_reserve(struct th_watermarks *marks, size_t more);
/* Finds or adds the mark, and never lowers it. NULL at the cap or out of memory. */
struct th_watermark *th_watermarks_raise(struct th_watermarks *marks, struct th_watermark_name name,
                                         uint64_t next);

typedef bool th_watermark_test(const struct th_watermark *mark, const void *context);
/* Drops the marks that are not `needed`. Out of memory, it keeps them all. */
void th_watermarks_prune(struct th_watermarks *marks, th_watermark_test *needed,
                         const void *context);
void th_watermarks_clear(struct th_watermarks *marks);
