/* What the workers and the clock tell the registry, and the events that it passes on. */
#pragma once

#include "control/registry/names.h"

#define TH_IDLE_AFTER 5 /* seconds of silence */

/* Returns 0 or -ENOMEM. */
int th_notices_start(struct th_registry *registry);
void th_notices_stop(struct th_registry *registry);

/* The listener for every notice that names a peer. Its context is the registry. */
void th_registry_notice(void *context, const struct th_notice *notice);
/* One second has passed. */
void th_registry_scan(struct th_registry *registry);
