/* Gives each peer a place among its room's outbounds. */
#pragma once

#include "control/tables/change.h"

/* Finds a place for the change's peer, which is new. The room's other outbounds may move for it. */
void th_plan_outbound(struct th_table_change *change);
/* Once the worker has the change: takes that place, or wipes that of a peer that was removed. */
void th_record_outbound(struct th_table_change *change);
