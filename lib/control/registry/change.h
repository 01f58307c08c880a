/*
 * Every change to a peer or a room goes through here, in one order: prepare the tables, write the
 * journal, tell the workers, retire what was replaced. So no worker uses a key that the journal
 * does not name, and no mark is dropped while its key could still come back.
 */
#pragma once

#include "control/registry/names.h"

/* The state that a change is to leave a peer in. */
struct th_peer_version {
    struct th_peer_spec *spec; /* if NULL, the peer stops and its keys are retired */
    struct th_address learned;
    uint64_t file_digest;
    uint8_t refusal;
    bool transient;
    bool may_go_unstored; /* it changes no key, and goes ahead on a full disk */
    const char *reason;   /* for the peer_removed event */
};

/*
 * Returns the peer as it is now, but with `spec`. A learned address stays if `address` is
 * unchanged. Learned streams are added to `spec` as far as it has room for them.
 */
struct th_peer_version th_peer_version_with(const struct th_named_peer *peer,
                                            struct th_peer_spec *spec);

/*
 * Takes ownership of `next->spec`, whatever the result. It may free `peer`, and does so on failure
 * if the peer was new. The room stays until th_prune_room.
 */
int th_change_peer(struct th_named_peer *peer, const struct th_peer_version *next,
                   struct th_error *error);
/* Stops the peer and retires its keys. Only its `file_digest` is kept. */
int th_remove_peer(struct th_named_peer *peer, const char *reason, struct th_error *error);

/* Runs a stored peer, which has its spec and its keys, at start-up. It writes no record. */
int th_resume_peer(struct th_named_peer *peer, struct th_error *error);
/* Takes the peer from its worker and frees it at shutdown. What is stored stays. */
void th_suspend_peer(struct th_named_peer *peer);
/* Adds the peer to the totals if `sign` is 1, or takes it out if that is -1. */
void th_count_peer(const struct th_named_peer *peer, int sign);
/* Has the link follow the next hop to a running peer's address. */
void th_watch_peer(struct th_named_peer *peer);

int th_change_room(struct th_named_room *room, const struct th_room_spec *spec,
                   uint64_t file_digest, struct th_error *error);
/* Frees what a room no longer needs, which may be the room itself. */
void th_prune_room(struct th_named_room *room);
void th_prune_rooms(struct th_registry *registry);
