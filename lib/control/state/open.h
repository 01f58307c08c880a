/* Opens the state, which decides what can still be trusted, and closes it. */
#pragma once

#include "control/error.h"

struct th_state;

/* Locks and reads `dir`, making it if need be. It needs no EAL, so that it can fail early. */
int th_state_open(struct th_state **state, const char *dir, struct th_error *error);
/* The same, with the machine's boot id given. An empty `boot_id` matches no other. */
int th_state_open_in_boot(struct th_state **state, const char *dir, const char *boot_id,
                          struct th_error *error);
/* Records the clean stop that lets the keys survive a reboot. Call it after th_registry_free. */
void th_state_close(struct th_state *state);
