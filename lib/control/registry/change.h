/*
 * Every change to a peer or a room goes through here, in one order: prepare the tables, write the
 * journal, tell the workers, retire what was replaced. So no worker uses a key that the journal
 * does not name, and no mark is dropped while its key could still come back.
 */
#pragma once

#include "control/registry/names.h"

/* What a peer is to become. */
struct th_peer_version {
    struct th_peer_spec *spec; /* NULL: it does not run, and its keys are retired */
    struct th_address learned;
    uint64_t file_digest;
    uint8_t refusal;
    bool transient;
    bool may_go_unstored; /* a full disk must not stop it, and it changes no key */
    const char *reason;   /* for peer_removed */
};

/*
 * The peer as it is now, but with `spec`. A learned address stays if `address` does. Learned
 * streams are added to `spec` as far as it has places for them.
 */
struct th_peer_version th_peer_version_with(const struct th_named_peer *peer,
                                            struct th_peer_spec *spec);

/*
 * Takes `next->spec` whatever the result. It may free `peer`, also on failure if that was new. The
 * room stays, until th_prune_room.
 */
int th_change_peer(struct th_named_peer *peer, const struct th_peer_version *next,
                   struct th_error *error);
/* Retires its keys, and keeps only what the file said. */
int th_remove_peer(struct th_named_peer *peer, const char *reason, struct th_error *error);

/* For a start: runs a stored peer, which has its spec and books, or leaves it dormant. */
int th_resume_peer(struct th_named_peer *peer, struct th_error *error);
/* For a stop: takes it from the workers and frees it, leaving what is stored. */
void th_suspend_peer(struct th_named_peer *peer);
/* Adds it to the totals (1) or takes it out (-1). */
void th_count_peer(const struct th_named_peer *peer, int sign);
/* Has the link follow the next hop to a running peer's address. */
void th_watch_peer(struct th_named_peer *peer);

int th_change_room(struct th_named_room *room, const struct th_room_spec *spec,
                   uint64_t file_digest, struct th_error *error);
/* Frees what a room no longer needs, which may be the room itself. */
void th_prune_room(struct th_named_room *room);
void th_prune_rooms(struct th_registry *registry);
