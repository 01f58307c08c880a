/* The replay check, and opening the outer layer of RTP. */
#pragma once

#include "datapath/ingress/ingress.h"

/* Opens, as one batch, those of the arrivals whose key and index are known. */
void th_open_batch(struct th_ingress *ingress, struct th_arrival *arrivals, unsigned count);

/* Accepts and forwards arrivals from `first` on. Returns the first that the batch did not open. */
unsigned th_accept_run(struct th_ingress *ingress, struct th_arrival *arrivals, unsigned first,
                       unsigned count);

/* Takes one packet all the way, trying each key and rollover counter that it may have. */
enum th_drop th_open_single(struct th_ingress *ingress, struct th_stream *stream,
                            const struct th_arrival *arrival, uint8_t *plain);
