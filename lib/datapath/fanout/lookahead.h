/*
 * Fetches each subscriber's header and key into the cache a dozen legs before the fan-out reaches
 * it, across all the packets of a burst.
 */
#pragma once

#include "datapath/runtime/prefetch.h"
#include "datapath/tables/arrival.h"
#include "datapath/tables/stream.h"

/* The longest datagram whose job reads only the driver's short_job_spans. */
#define TH_SHORT_DATAGRAM 272
#define TH_KEY_HEAD_LINES 3
#define TH_KEY_TAIL_LINES 4

/*
 * Which cache lines of an expanded key the cipher reads. Those are the first three, the four from
 * `tail_at` on, and some of the lines in between: `between[0]` for a short packet, else
 * `between[1]`.
 */
struct th_key_lines {
    uint16_t tail_at;
    uint8_t between[2];
};

/* The legs of the burst whose subscribers have not been prefetched yet. */
struct th_lookahead {
    struct th_key_lines key_lines;
    const struct th_leg *leg;
    const struct th_leg *end;
    unsigned between; /* for this packet; see th_key_lines */
    const struct th_arrival *next;
    const struct th_arrival *last;
};

struct th_key_lines th_key_lines(const struct th_crypto *crypto);

static inline unsigned th_lines_between(const struct th_lookahead *ahead,
                                        const struct th_arrival *arrival)
{
    return ahead->key_lines.between[arrival->datagram.len > TH_SHORT_DATAGRAM];
}

static inline void th_prefetch_key(const struct th_lookahead *ahead, const struct th_layer *layer,
                                   unsigned between)
{
    const uint8_t *key = layer->rtp.gcm.bytes;
    th_prefetch_lines(key, TH_KEY_HEAD_LINES);
    th_prefetch_lines(key + ahead->key_lines.tail_at, TH_KEY_TAIL_LINES);
    if (between)
        th_prefetch_lines(key + (size_t)64 * TH_KEY_HEAD_LINES, between);
}

/* Moves on to the next packet of the burst that will be forwarded. False if there is none. */
static inline bool th_lookahead_advance(struct th_lookahead *ahead)
{
    while (ahead->next != ahead->last) {
        const struct th_arrival *arrival = ahead->next++;
        if (th_likely(arrival->status == TH_OK && arrival->stream->open_legs)) {
            const struct th_stream *stream = arrival->stream;
            ahead->leg = stream->legs;
            ahead->end = stream->legs + stream->leg_count;
            ahead->between = th_lines_between(ahead, arrival);
            return true;
        }
    }
    return false;
}

/* Once for each leg that is handled: fetches the subscriber of one that lies some way ahead. */
static inline void th_lookahead_step(struct th_lookahead *ahead)
{
    if (ahead->leg == ahead->end && !th_lookahead_advance(ahead))
        return;
    const struct th_leg *leg = ahead->leg++;
    if (th_likely(!leg->hold)) {
        const struct th_peer *peer = leg->out->peer;
        th_prefetch_lines(peer->out, 2);
        th_prefetch_key(ahead, peer->out->layer, ahead->between);
    }
}

/* For an opened burst, which must last as long as anything is forwarded. */
void th_lookahead_start(struct th_lookahead *ahead, const struct th_arrival *arrivals,
                        unsigned count);
