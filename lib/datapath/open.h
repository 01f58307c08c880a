/* The second stage: the replay check, opening the outer layer, and committing the index. */
#pragma once

#include "datapath/receive.h"

static inline uint8_t *th_plain_buffer(struct th_worker *worker, unsigned slot)
{
    return worker->plain[slot];
}

/* Opens the burst's plain cases together, each into its slot's plain buffer. */
void th_open_burst(struct th_worker *worker, struct th_arrival *arrivals, unsigned count);

/* Accepts and forwards arrivals from `first` on. Returns the first that needs th_open_alone. */
unsigned th_accept_run(struct th_worker *worker, struct th_arrival *arrivals, unsigned first,
                       unsigned count);

/*
 * Takes one packet all the way, trying each key and rollover counter that it may have. The frame
 * is NULL for a packet that was rebuilt from RTX or FEC.
 */
enum th_drop th_open_alone(struct th_worker *worker, struct th_stream *stream,
                           const struct th_arrival *arrival, uint8_t *plain);

/* Checks and forwards an authentic packet whose position has passed the replay check. */
enum th_drop th_accept(struct th_worker *worker, struct th_packet *packet);

/* Whether the peer's key opens a packet that has no stream, and at which index. */
bool th_open_undeclared(struct th_worker *worker, const struct th_peer *peer,
                        const struct th_arrival *arrival, uint8_t *plain, uint64_t *index);

/* Whether a datagram was refused before it had authenticated, so that another peer may own it. */
static inline bool th_may_be_anothers(enum th_drop outcome)
{
    return outcome == TH_DROP_AUTH || outcome == TH_DROP_REPLAY || outcome == TH_DROP_TOO_OLD ||
           outcome == TH_DROP_MALFORMED || outcome == TH_DROP_BAD_EKT ||
           outcome == TH_DROP_CRYPTEX_OFF || outcome == TH_DROP_CRYPTEX_REQUIRED ||
           outcome == TH_DROP_UNENCRYPTED_RTCP || outcome == TH_DROP_RX_KEY_EXHAUSTED;
}
