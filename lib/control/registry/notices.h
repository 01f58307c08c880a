/* Acts on the notices of the workers, and scans all peers once a second. */
#pragma once

#include "control/registry/names.h"

#define TH_IDLE_AFTER 5 /* seconds of silence */

/* Returns 0 or -ENOMEM. */
int th_notices_start(struct th_registry *registry);
void th_notices_stop(struct th_registry *registry);

/* The listener for every notice that names a peer. Its context is the registry. */
void th_registry_notice(void *context, const struct th_notice *notice);
/* Call this once a second. It finds idle peers and keys near their limit, and ticks the state. */
void th_registry_scan(struct th_registry *registry);
