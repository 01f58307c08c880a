/* Prepares a change to the legs that lead to a peer, and to those from its streams. */
#pragma once

#include "control/tables/change.h"

void th_plan_legs(struct th_table_change *change);
