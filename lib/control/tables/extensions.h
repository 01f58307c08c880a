/* The header extensions that a peer declares. Peers with the same ones share one map. */
#pragma once

#include "control/tables/change.h"

/* Planning takes a reference to `update.extmap`. th_extmap_release drops one, and accepts NULL. */
void th_plan_extensions(struct th_table_change *change);
void th_extmap_release(const struct th_extmap *extmap);
