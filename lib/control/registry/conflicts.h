/*
 * Finds the conflicts within a set of peers without building their tables, so that a file can be
 * refused before any of it is applied. The rules are in control/tables/rules.h. This index only
 * stands in for the tables' lookups, and names the other peer of a conflict.
 */
#pragma once

#include "control/config/spec.h"
#include "control/state/hash.h"

/* All zeros is an empty set of peers. */
struct th_conflicts {
    struct th_hash resources;
    struct th_resource_block *blocks;
};

/* The names and the spec are borrowed until th_conflicts_free. */
struct th_declared_peer {
    const char *room;
    const char *name;
    const struct th_peer_spec *spec;
};

/* Makes adding that many peers faster. */
void th_conflicts_reserve(struct th_conflicts *conflicts, size_t peers);

/*
 * Adds a peer, and returns 0, or a negative errno if it conflicts with one that was added before.
 * `address` is the one that it will have, and may be unset. `fingerprints` are those of its two
 * keys. They are NULL for a peer that the tables have accepted already, which is never refused.
 */
int th_conflicts_add(struct th_conflicts *conflicts, struct th_declared_peer peer,
                     const struct th_address *address, const uint64_t *fingerprints,
                     struct th_error *error);
void th_conflicts_free(struct th_conflicts *conflicts);
