/* A peer's opened RTCP. It ends here, and what others need of it is written anew for them. */
#pragma once

#include "datapath/egress/egress.h"
#include "datapath/repair/history.h"
#include "datapath/tables/route.h"

/* A compound is acted on whole or not at all, so this comes first. */
bool th_compound_is_well_formed(const uint8_t *data, size_t len);

/* Gives each packet of the compound to the stage that acts on it. */
void th_compound_read(struct th_egress *egress, struct th_history *history,
                      struct th_routes *routes, struct th_peer *peer, const uint8_t *data,
                      size_t len);
