/*
 * The control API, on its UNIX socket and its optional TCP listeners. It runs on the control core.
 */
#pragma once

#include "control/api/config.h"

struct th_api;

/* Returns 0 or a negative errno. The error's field is the key of the file that is at fault. */
int th_api_new(struct th_api **out, const struct th_api_config *config, struct th_error *error);
/* Call this once the event loop has ended, and before th_registry_free. NULL is allowed. */
void th_api_free(struct th_api *api);
