/*
 * From the key file to its state files and to libtwinhop's sessions. A call that fails has printed
 * the reason.
 */
#pragma once

#include <twinhop/receiver.h>
#include <twinhop/sender.h>

#include "endpoint/keys/past_keys.h"
#include "endpoint/runtime/options.h"
#include "endpoint/state/state.h"

/* The most SSRCs in each direction. One more replaces the one that has been silent longest. */
#define TH_SOURCES_MAX 2048

struct th_sessions {
    const struct th_endpoint_options *options;
    enum th_suite suite;
    bool ekt;
    struct th_keyfile *keys;
    struct th_past_keys past_keys;
    struct th_sender *sender;
    struct th_receiver *receiver;
    struct th_key_state state;
};

/* Call th_sessions_clear() afterwards, even if this fails. */
bool th_sessions_start(struct th_sessions *sessions, const struct th_endpoint_options *options);
/*
 * Reads the key file, or returns NULL. `resolved` becomes its real path, or empty if it has none.
 */
struct th_keyfile *th_sessions_read(const struct th_sessions *sessions, char resolved[PATH_MAX]);
/* Calls th_key_state_prepare() for these keys. */
bool th_sessions_open_state(struct th_sessions *sessions, const struct th_keyfile *keys,
                            const char *resolved, struct th_key_state *next);
void th_sessions_clear(struct th_sessions *sessions);
