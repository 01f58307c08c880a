/* What the tables keep between changes, and how they reach the workers. */
#pragma once

#include "control/tables/change.h"
#include "datapath/datapath.h"

/* Routes that other workers may still be reading. */
struct th_grace {
    STAILQ_ENTRY(th_grace) link;
    uint64_t epoch;
    struct th_route *routes;
};

struct th_tables {
    struct th_table_change change; /* there is one at a time; zeroed between them */
    struct th_datapath *datapath;
    struct th_heap heap;
    unsigned peer_counts[TH_WORKERS_MAX];
    LIST_HEAD(, th_shared_extmap) extmaps;
    STAILQ_HEAD(, th_grace) graces;
    STAILQ_HEAD(, th_old_key) old_keys;
};

struct th_destination th_destination(const struct th_tables *tables,
                                     const struct th_address *address, const uint8_t *mac);

/* Frees the routes and old keys that the workers are done with. */
void th_tables_collect(struct th_tables *tables);

/* Runs `run` on the room's worker, as th_datapath_call does. `error` may be NULL. */
int th_tables_call(struct th_tables *tables, const struct th_room *room,
                   void (*run)(struct th_worker *, void *), void *argument, struct th_error *error);
