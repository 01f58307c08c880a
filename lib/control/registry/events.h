/* Passes events about peers to the registry's listeners. */
#pragma once

#include "control/registry/names.h"

/* Adds `value` to the event under `key`, and takes its reference. Both may be NULL. */
void th_emit_event(const struct th_named_peer *peer, const char *type, const char *key,
                   json_t *value);
