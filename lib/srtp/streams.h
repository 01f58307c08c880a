/* Per-SSRC records, up to a cap. Sorted rather than hashed, since peers choose the SSRCs. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct th_stream_slot {
    uint32_t ssrc;
    void *record; /* stays where it is until removed */
};

/* Set `record_size` and `max`, and zero the rest. */
struct th_streams {
    size_t record_size;
    size_t max;
    size_t count;
    size_t capacity;
    struct th_stream_slot *slots;
};

void *th_streams_find(const struct th_streams *streams, uint32_t ssrc);
/* Finds the record or adds a zeroed one. NULL at the cap or out of memory. */
void *th_streams_get(struct th_streams *streams, uint32_t ssrc);
void th_streams_remove(struct th_streams *streams, uint32_t ssrc);
/* Removes each record for which `done` returns true. */
void th_streams_remove_if(struct th_streams *streams,
                          bool (*done)(uint32_t ssrc, void *record, void *context), void *context);
void th_streams_clear(struct th_streams *streams);
