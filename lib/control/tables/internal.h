/* The control core's side of the tables, and the change that is being prepared. */
#pragma once

#include "control/tables/slab.h"
#include "control/tables/tables.h"
#include "datapath/worker/update.h"

/* A peer, and behind it what only the control core needs. */
struct th_member {
    struct th_peer peer;
    const struct th_peer_spec *spec; /* NULL until its first change is committed */
    struct th_book *rx_book;
    struct th_book *tx_book;
    struct th_route *routes;
    size_t route_count;
    TAILQ_ENTRY(th_member) publishing;
    TAILQ_ENTRY(th_member) subscribing;
};

struct th_hall {
    struct th_room room;
    uint32_t last_serial;
    TAILQ_HEAD(, th_member) publishers;
    TAILQ_HEAD(, th_member) subscribers;
};

/* Routes that other workers may still be reading. */
struct th_grace {
    STAILQ_ENTRY(th_grace) link;
    uint64_t epoch;
    struct th_route *routes;
};

static inline struct th_member *th_member_of(struct th_peer *peer)
{
    return container_of(peer, struct th_member, peer);
}

static inline struct th_hall *th_hall_of(struct th_room *room)
{
    return container_of(room, struct th_hall, room);
}

/* Something to free or to release, once it is known how the change ends. */
struct th_debt {
    void *object; /* memory, or a book */
    struct th_slab *slab;
    bool is_mark;
    bool on_commit; /* else on abort */
    enum th_mark_kind kind;
    uint32_t ssrc;
};

struct th_change {
    struct th_update update;
    struct th_tables *tables;
    struct th_member *member;
    struct th_peer_request request; /* its spec is NULL when the peer is removed */
    struct th_error *error;
    bool failed; /* `error` is filled in, and every further step does nothing */
    struct th_grace *grace;
    const struct th_extmap *old_extmap;
    struct th_debt *debts;
    size_t debt_count;
};

struct th_tables {
    struct th_change change; /* there is one at a time; zeroed between them */
    struct th_datapath *datapath;
    struct th_slab members;
    struct th_slab streams;
    unsigned peer_counts[TH_WORKERS_MAX];
    LIST_HEAD(, th_shared_extmap) extmaps;
    STAILQ_HEAD(, th_grace) graces;
    STAILQ_HEAD(, th_old_key) old_keys;
};

/* The steps of preparing. After a failure they return NULL or false. */
#define th_change_refuse(change, ...) \
    ((change)->failed = (change)->failed || th_fail((change)->error, __VA_ARGS__) != 0)

/* Returns `memory`, and refuses the change if that is NULL. */
void *th_change_or_refuse(struct th_change *change, void *memory);
/* Zeroed, aligned to a cache line if its size is a multiple of one, and freed on abort. */
void *th_change_alloc(struct th_change *change, size_t size);
void *th_change_alloc_from(struct th_change *change, struct th_slab *slab);
/* Frees it on commit. `slab` is NULL for th_change_alloc's memory, and `object` may be NULL. */
void th_change_retire(struct th_change *change, struct th_slab *slab, void *object);
/* Makes room for one more in an array that lasts as long as the change, and returns it zeroed. */
void *th_change_append(struct th_change *change, void *array, size_t *count, size_t size);

/* Held now and released on abort; released on commit. */
struct th_mark *th_change_hold(struct th_change *change, struct th_book *book,
                               enum th_mark_kind kind, uint32_t ssrc);
void th_change_release(struct th_change *change, struct th_book *book, enum th_mark_kind kind,
                       uint32_t ssrc);

/* It takes a use of `update.extmap`, which th_extmap_release gives back; that takes NULL too. */
void th_plan_extensions(struct th_change *change);
void th_extmap_release(const struct th_extmap *extmap);

void th_plan_streams(struct th_change *change);
void th_plan_legs(struct th_change *change);
void th_plan_routes(struct th_change *change);

/* Calls `visit` for each media stream of others that one spec or the other (or NULL) may name. */
void th_each_subscribed(const struct th_tables *tables, struct th_peer *peer,
                        const struct th_peer_spec *one, const struct th_peer_spec *other,
                        void (*visit)(void *context, struct th_stream *stream), void *context);

struct th_destination th_destination(const struct th_tables *tables,
                                     const struct th_address *address, const uint8_t *mac);

/* Frees the routes and old keys that the workers are done with. */
void th_tables_collect(struct th_tables *tables);

/* th_datapath_call on the room's worker. `error` may be NULL. */
int th_tables_call(struct th_tables *tables, const struct th_room *room,
                   void (*run)(struct th_worker *, void *), void *argument, struct th_error *error);
