/* Fetches a leg's subscriber into the cache before the fan-out reaches it. */
#pragma once

#include "datapath/runtime/prefetch.h"
#include "datapath/tables/stream.h"

/* Ingress fetches this many for each packet, and the fan-out keeps that far ahead in a longer list.
 */
#define TH_LEGS_AHEAD 12

/* Whether the cipher is likely to want the subscribers' lane keys, and not their full keys. */
static inline bool th_fills_lanes(const struct th_crypto *crypto, const struct th_stream *stream,
                                  size_t len)
{
    return stream->open_legs >= crypto->lane_min_copies && len <= crypto->lane_max_len;
}

static inline void th_prefetch_subscriber(const struct th_leg *leg, bool lanes)
{
    if (th_unlikely(leg->hold))
        return;
    th_prefetch_lines(leg->out, 2);
    if (lanes)
        th_prefetch_lines(&leg->out->lane_key, 2);
    if (leg->extra)
        th_prefetch_lines(leg->extra, 2);
}

/* What the subscriber's outbound points to, once that has come. */
static inline void th_prefetch_subscriber_state(const struct th_leg *leg)
{
    const struct th_outbound *out = leg->out;
    if (th_unlikely(leg->hold))
        return;
    if (out->adaptation)
        th_prefetch(out->adaptation);
    if (out->send_log)
        th_prefetch(&out->send_log->entries[out->twcc_next % TH_SEND_LOG_PACKETS]);
    if (out->form & TH_FORM_ELEMENTS)
        th_prefetch_lines(out->layer->element_key, 2);
}

/* A guess, for which the subscribers are taken to be set up like the publisher. */
static inline bool th_has_stateful_subscribers(const struct th_stream *stream)
{
    return stream->observed || stream->peer->rx.encrypts_elements;
}
