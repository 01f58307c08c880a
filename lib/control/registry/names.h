/* The registry's own structures, and its index of rooms and peers by name. */
#pragma once

#include <sys/queue.h>

#include "control/link/link.h"
#include "control/registry/registry.h"
#include "control/state/state.h"
#include "control/tables/tables.h"

#define TH_LISTENERS_MAX 4

/*
 * A peer here is in one of four states. It is running if it has a handle, and refused or dormant if
 * those members say so. Otherwise it has been deleted, and remains only to keep its `file_digest`,
 * so that an unchanged file does not bring it back.
 */
struct th_named_peer {
    struct th_node node;
    TAILQ_ENTRY(th_named_peer) link;
    struct th_named_room *room;
    struct th_entry *entry;
    struct th_peer_spec *spec;
    struct th_peer *handle;
    struct th_link_watch watch;
    uint64_t file_digest;  /* of its entry in the file, as last applied; or 0 */
    uint32_t rx_packets;   /* at the last scan */
    uint32_t silent_scans; /* scans since that count changed */
    struct th_address learned;
    uint8_t refusal;  /* enum th_refusal */
    bool dormant : 1; /* stored with sound keys, but it could not be brought back */
    bool transient : 1;
    bool active : 1;
    bool watched : 1;
    uint8_t near_limit : 2; /* a bit for each direction that has had key_near_limit */
    char name[];
};

struct th_named_room {
    struct th_node node;
    TAILQ_ENTRY(th_named_room) link;
    TAILQ_HEAD(, th_named_peer) peers;
    struct th_registry *registry;
    struct th_entry *entry; /* while it has settings to store */
    struct th_room *handle; /* while it has a running peer */
    uint64_t file_digest;
    uint64_t speaker; /* a peer's id */
    unsigned running;
    unsigned refused; /* the dormant too */
    struct th_room_spec spec;
    char name[];
};

struct th_registry {
    struct th_registry_config config;
    struct th_tables *tables;
    struct th_hash room_index;
    struct th_hash peer_index;
    TAILQ_HEAD(, th_named_room) rooms;
    LIST_HEAD(, th_capture) captures;
    struct th_registry_totals totals;
    struct event *timer;
    struct {
        th_event_fn *fn;
        void *context;
    } listeners[TH_LISTENERS_MAX];
    th_learner_fn *learner;
    void *learner_context;
    bool draining;
    bool file_applied;
};

static inline bool th_peer_is_refused(const struct th_named_peer *peer)
{
    return peer->refusal || peer->dormant;
}

static inline const struct th_address *th_address_in_use(const struct th_peer_spec *spec,
                                                         const struct th_address *learned)
{
    return th_address_is_set(learned) ? learned : &spec->address;
}

struct th_named_room *th_find_room(const struct th_registry *registry, const char *name);
struct th_named_peer *th_find_peer(const struct th_registry *registry, const char *room,
                                   const char *name);
/* The running peer that a notice names, or NULL. */
struct th_named_peer *th_find_peer_by_id(const struct th_registry *registry, uint64_t id);

/*
 * These find what the API can see. They return NULL and fill in `error` for a room with no peer, or
 * for a peer that is not running.
 */
struct th_named_room *th_require_room(const struct th_registry *registry, const char *name,
                                      struct th_error *error);
struct th_named_peer *th_require_peer(const struct th_registry *registry, const char *room,
                                      const char *name, struct th_error *error);

/* Checks that a new peer may join `room`. `peers` is how many the relay would then have. */
int th_admit(const struct th_registry *registry, const char *room, unsigned peers,
             struct th_error *error);

/*
 * These find the room or peer, or add it. They return NULL if there is no memory. `entry` is NULL
 * unless the peer is being restored from the state.
 */
struct th_named_room *th_ensure_room(struct th_registry *registry, const char *name);
struct th_named_peer *th_ensure_peer(struct th_named_room *room, const char *name,
                                     struct th_entry *entry);

/* These free only the structure, and touch nothing that is stored or running. */
void th_free_named_room(struct th_named_room *room);
void th_free_named_peer(struct th_named_peer *peer);

/* Says why the peer does not run, and what to do about it. */
const char *th_refusal_text(const struct th_named_peer *peer);
