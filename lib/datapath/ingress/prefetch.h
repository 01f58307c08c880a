/* Fetches what a received packet will touch of its stream, while the burst is being opened. */
#pragma once

#include "datapath/runtime/prefetch.h"
#include "datapath/tables/stream.h"

#define TH_LEGS_PREFETCHED 16

/* These are for an observed stream. The second fetches what the lines of the first point to. */
void th_prefetch_observed(const struct th_stream *stream);
void th_prefetch_observed_state(const struct th_stream *stream, uint64_t position);

/* What accepting and forwarding a packet will touch, apart from the subscribers. */
static inline void th_prefetch_stream(const struct th_stream *stream, uint64_t position)
{
    th_prefetch(&stream->window.seen[position % TH_REPLAY_WINDOW / 64]);
    th_prefetch(stream->mark);
    for (uint32_t i = 0; i < stream->leg_count && i < TH_LEGS_PREFETCHED; i++)
        th_prefetch(&stream->legs[i]);
    if (stream->observed)
        th_prefetch_observed(stream);
}
