#include "datapath/ingress/prefetch.h"

#include "crypto/prefetch.h"
#include "datapath/fanout/lookahead.h"

/* A part has about this many opens and seals, which take longer than a miss to memory. */
#define PART_JOBS 16
/* With many more bytes than this on their way from memory, further prefetches are lost. */
#define PART_BYTES 2000
/* What th_prefetch_part fetches of a datagram, which is all of an audio packet. */
#define HEAD_LEN 256

static inline unsigned first_legs(const struct th_stream *stream)
{
    return RTE_MIN(stream->leg_count, (unsigned)TH_LEGS_AHEAD);
}

unsigned th_prefetch_part(const struct th_crypto *crypto, const struct th_arrival *arrivals,
                          unsigned first, unsigned count)
{
    unsigned i = first;
    for (unsigned jobs = 0, bytes = 0; i < count && jobs < PART_JOBS && bytes < PART_BYTES; i++) {
        const struct th_stream *stream = arrivals[i].stream;
        if (th_unlikely(!stream))
            continue;
        const struct th_peer *peer = stream->peer;
        jobs += stream->open_legs + 1;
        bytes += arrivals[i].datagram.len;
        th_prefetch_key(crypto, &peer->rx.rtp.gcm, arrivals[i].datagram.len);
        th_prefetch(&stream->window.seen[stream->window.next % TH_REPLAY_WINDOW / 64]);
        th_prefetch(stream->mark);
        if (peer->rx.encrypts_elements)
            th_prefetch_lines(peer->rx.element_key, 2);
        th_prefetch_lines(stream->legs, first_legs(stream));
        if (stream->observed) {
            th_prefetch(&stream->setup);
            th_prefetch(&stream->reception);
            th_prefetch(&peer->extmap);
        }
    }
    /* The frames come from memory and hold their requests longest, so they go last. */
    for (const struct th_arrival *arrival = arrivals + first; arrival < arrivals + i; arrival++) {
        if (arrival->stream || th_is_rtcp(arrival->data))
            th_prefetch_range(arrival->data + 32,
                              arrival->data + RTE_MIN(arrival->datagram.len, HEAD_LEN));
    }
    return i;
}

void th_prefetch_tails(const struct th_arrival *arrivals, unsigned count)
{
    for (const struct th_arrival *arrival = arrivals; arrival < arrivals + count; arrival++) {
        if (arrival->datagram.len > HEAD_LEN && arrival->stream)
            th_prefetch_range(arrival->data + HEAD_LEN, arrival->data + arrival->datagram.len);
    }
}

void th_prefetch_subscribers(const struct th_crypto *crypto, const struct th_arrival *arrivals,
                             unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        const struct th_stream *stream = arrivals[i].stream;
        if (th_unlikely(!stream))
            continue;
        for (const struct th_leg *leg = stream->legs, *last = leg + first_legs(stream); leg < last;
             leg++)
            th_prefetch_subscriber(leg, th_fills_lanes(crypto, stream, arrivals[i].datagram.len));
        if (!stream->observed)
            continue;
        const struct th_repair *repair = stream->setup.repair;
        if (stream->peer->twcc) {
            th_prefetch(stream->peer->twcc);
            if (!stream->peer->feedback_due)
                th_prefetch(&stream->peer->feedback_timer);
        }
        if (stream->setup.frames) {
            th_prefetch_lines(stream->setup.frames, 2);
            th_prefetch(&stream->setup.frames->reader);
        }
        if (repair) {
            th_prefetch(&repair->gaps);
            th_prefetch(&repair->entries[stream->window.next % TH_REPLAY_WINDOW]);
        }
    }
}

void th_prefetch_subscriber_states(const struct th_arrival *arrivals, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        const struct th_stream *stream = arrivals[i].stream;
        if (!stream || !th_has_stateful_subscribers(stream))
            continue;
        for (unsigned j = 0; j < first_legs(stream); j++)
            th_prefetch_subscriber_state(&stream->legs[j]);
    }
}
