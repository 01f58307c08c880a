/* A state used as the registry uses it. Entry `n` has the keys with fingerprints 2n and 2n + 1. */
#pragma once

#include "control/registry/registry.h"
#include "control/state/compact.h"
#include "control/state/open.h"
#include "control/state/state.h"
#include "scratch.h"
#include "unit.h"

#define BOOT "first boot"
#define REBOOT "second boot"

extern struct th_error fault;

/* Aborts if it does not open. */
struct th_state *open_state(const char *dir, const char *boot_id);

/* Gives `entry`, or a new one if that is NULL, the keys of `n`. NULL if it fails. */
struct th_entry *put_entry(struct th_state *state, struct th_entry *entry, uint64_t n);
int erase_entry(struct th_state *state, struct th_entry *entry);
/* The entry whose data is `n`, or NULL. */
struct th_entry *find_entry(const struct th_state *state, uint64_t n);
bool keys_are(const struct th_state *state, uint64_t n, enum th_key_status status);

void set_mark(struct th_key_marks *marks, uint32_t ssrc, uint64_t value);
uint64_t get_mark(struct th_key_marks *marks, uint32_t ssrc);
