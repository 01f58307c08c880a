/* Applies what the control core has prepared. */
#pragma once

#include "datapath/worker/edits.h"
#include "datapath/worker/worker.h"

/* For th_datapath_call, with a th_update. */
void th_update_apply(struct th_worker *worker, void *argument);

void th_peer_place(struct th_worker *worker, struct th_peer *peer,
                   const struct th_destination *destination);
void th_peer_set_capture(struct th_peer *peer, bool on);
