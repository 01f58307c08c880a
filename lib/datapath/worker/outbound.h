/* The part of an update that concerns the peer's outbound. */
#pragma once

#include "datapath/egress/egress.h"
#include "datapath/worker/edits.h"

/* Gives a new peer its outbound, and moves those of its room if the update says so. */
void th_outbound_add(struct th_egress *egress, const struct th_update *update);
/* Sets all but the destination. */
void th_outbound_set_up(struct th_outbound *out, const struct th_update *update);
