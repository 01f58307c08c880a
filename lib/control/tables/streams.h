/* Prepares a change to the streams that a peer publishes. */
#pragma once

#include "control/tables/change.h"

void th_plan_streams(struct th_table_change *change);
