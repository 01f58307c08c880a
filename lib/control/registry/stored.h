/* A peer or a room as the data of an entry in the state: a head, two names, then JSON. */
#pragma once

#include "control/config/spec.h"
#include "control/registry/json_text.h"
#include "control/state/state.h"

struct th_stored_head {
    uint64_t file_digest;
    struct th_address learned;
    uint8_t refusal;
    uint8_t room_len;
    uint8_t peer_len; /* 0 for a room's settings */
    uint8_t unused[3];
};

struct th_stored {
    struct th_secret_text text; /* the record */
    bool readable;
    struct th_stored_head head;
    char room[TH_NAME_MAX + 1];
    char peer[TH_NAME_MAX + 1];
    bool has_spec; /* false for a peer that is not to run again */
    bool valid;    /* the spec passed the validator; if not, `error` says why */
    struct th_room_spec room_spec;
    struct th_peer_spec *peer_spec;
    struct th_error error;
};

/* Calls th_state_stage with these parts. It fills in the lengths of `head`. `json` may be NULL. */
int th_stored_stage(struct th_state *state, struct th_entry *entry,
                    struct th_key_marks *const *marks, struct th_stored_head head, const char *room,
                    const char *peer, const json_t *json, struct th_error *error);

/* Call th_stored_free after it, whatever the result. */
int th_stored_read(const struct th_state *state, const struct th_entry *entry,
                   struct th_stored *stored, struct th_error *error);
/* Fills in the rest of what was read. It touches nothing else, so any thread may call it. */
void th_stored_decode(struct th_stored *stored);
void th_stored_free(struct th_stored *stored);

/* A digest of `json` that ignores the order of its members; 0 if there is no memory. */
uint64_t th_json_digest(const struct th_state *state, const json_t *json);
