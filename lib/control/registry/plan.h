/* What the configuration file asks to change, checked as a whole before any of it is done. */
#pragma once

#include "control/registry/names.h"

/*
 * A peer whose entry has changed since the file was last applied. It borrows its names from the
 * JSON.
 */
struct th_step {
    const char *room;
    const char *peer;
    const json_t *json;
    uint64_t file_digest;
    uint64_t fingerprints[TH_DIRECTIONS];
    uint8_t refusal; /* if it is to be refused instead of run */
    bool done;
    struct th_peer_spec *spec;
};

struct th_plan {
    struct th_step *steps;
    size_t count;
};

/* With `registry` NULL, the file is checked against itself. Free the plan whatever the result. */
int th_plan_make(struct th_plan *plan, const struct th_registry *registry, const json_t *rooms,
                 struct th_error *error);
void th_plan_free(struct th_plan *plan);

/* Whether the peer came from the file, and is no longer in `rooms`. */
bool th_plan_drops(const json_t *rooms, const struct th_named_peer *peer);

/* Puts the path of a room, or of its peer if that is not NULL, before the error's field. */
int th_error_within(struct th_error *error, const char *room, const char *peer);
