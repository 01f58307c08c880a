/*
 * Finding a packet's key and index when the usual estimate does not serve: a stream's first packet,
 * the first after a restart of the relay or a long outage, and those around a new key.
 */
#pragma once

#include "datapath/receive.h"

/* How long a replaced rx_key is still accepted. */
#define TH_KEY_OVERLAP (10 * TH_SECOND)

struct th_guess {
    const struct th_layer *layer;
    uint64_t index;
    uint64_t position;
};

/*
 * Opens a measured arrival into `plain`. On TH_OK the position in `found` has passed the replay
 * check, and the stream is in step with the packet. Otherwise nothing has changed.
 */
enum th_status th_resync_open(struct th_worker *worker, struct th_stream *stream,
                              const struct th_arrival *arrival, uint8_t *plain,
                              struct th_guess *found);

/* The same for a packet of which nothing is known. It changes nothing. */
bool th_resync_open_first(struct th_worker *worker, const struct th_layer *layer,
                          const struct th_arrival *arrival, uint8_t *plain, uint64_t *index);

/* Starts a new stream above its mark. */
void th_resync_begin(struct th_stream *stream, struct th_mark *mark);
/* The peer's rx_key has become its old key. */
void th_resync_rekey(struct th_stream *stream, struct th_mark *mark);

/* Warns once when `used` is half the limit, and stops the key when its total reaches all of it. */
void th_peer_review_rx_limit(struct th_worker *worker, struct th_peer *peer, uint64_t used);
/* Wipes the old key and leaves it to the control core. */
void th_peer_drop_old_key(struct th_peer *peer);
