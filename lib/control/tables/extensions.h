/* The header extensions that a peer declares. Peers with the same ones share one map. */
#pragma once

#include "control/tables/change.h"

/* It takes a use of `update.extmap`, which th_extmap_release gives back; that takes NULL too. */
void th_plan_extensions(struct th_change *change);
void th_extmap_release(const struct th_extmap *extmap);
