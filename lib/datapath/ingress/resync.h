/*
 * Finding a packet's key and index when the usual estimate does not serve: a stream's first packet,
 * the first after a restart of the relay or a long outage, and those around a new key.
 */
#pragma once

#include "datapath/ingress/ingress.h"

/*
 * Opens an arrival into `plain`, and describes it in `packet`. On TH_OK its position has passed the
 * replay check, and the stream's offset fits it. Otherwise nothing has changed. An arrival with no
 * frame is one that was rebuilt from RTX or FEC.
 */
enum th_status th_resync_open(struct th_ingress *ingress, struct th_stream *stream,
                              const struct th_arrival *arrival, uint8_t *plain,
                              struct th_opened_packet *packet);

/* Whether the peer's key opens a packet that has no stream, and at which index. */
bool th_resync_try(struct th_ingress *ingress, const struct th_peer *peer,
                   const struct th_arrival *arrival, uint8_t *plain, uint64_t *index);

/* Starts a new stream above its mark. */
void th_resync_begin(struct th_stream *stream, struct th_mark *mark);
/* The peer's rx_key has become its old key. */
void th_resync_rekey(struct th_stream *stream, struct th_mark *mark);
