/* Prepares the routes by which a peer's packets are found. A change replaces them all. */
#pragma once

#include "control/tables/change.h"

void th_plan_routes(struct th_table_change *change);

/* Whether other peers already have as many routes with this key as its kind allows. */
bool th_route_is_full(const struct th_table_change *change, enum th_route_kind kind,
                      struct th_route_key key);
