/* The table of next hops: who watches each, and when to ask for its MAC. It does no I/O itself. */
#pragma once

#include "control/link/watch.h"
#include "net/host.h"

#define TH_LINK_TICK_MS 20
#define TH_LINK_TICKS(ms) ((ms) / TH_LINK_TICK_MS)
#define TH_NEIGHBOUR_REFRESH_MS 30000
#define TH_REQUESTS_PER_TICK 100
#define TH_UNWATCHED_MAX 4096
#define TH_HELD_MAX 256
#define TH_HELD_PER_NEIGHBOUR 8

struct th_neighbours;

struct th_neighbours_io {
    /*
     * Asks for a MAC, as th_host_solicit does. It may call th_neighbours_learn or
     * th_neighbours_recheck for the same address.
     */
    void (*solicit)(void *context, const struct th_address *hop, const uint8_t *mac);
    /* Sends a datagram that was held. */
    void (*send)(void *context, const struct th_address *to, const uint8_t *mac,
                 const uint8_t *data, size_t len);
    void *context;
};

struct th_neighbours *th_neighbours_new(const struct th_neighbours_io *io);
void th_neighbours_free(struct th_neighbours *table);

/* In all of these a `hop` has port 0. */
const uint8_t *th_neighbours_find(const struct th_neighbours *table, const struct th_address *hop);
int th_neighbours_watch(struct th_neighbours *table, struct th_link_watch *watch,
                        const struct th_address *hop);
void th_neighbours_unwatch(struct th_neighbours *table, struct th_link_watch *watch);

/* Keeps a datagram until a `hop` that is not known yet answers. Returns 0, -ENOBUFS or -ENOMEM. */
int th_neighbours_hold(struct th_neighbours *table, const struct th_address *hop,
                       const struct th_address *to, const uint8_t *data, size_t len);

/* Watchers hear of the result in th_neighbours_notify. */
void th_neighbours_learn(struct th_neighbours *table, const struct th_mac_binding *binding);
/* Asks again at the next tick, unless it is asking already. */
void th_neighbours_recheck(struct th_neighbours *table, const struct th_address *hop);
/* Calls a bounded number of watchers. Returns true if more are ready to be called. */
bool th_neighbours_notify(struct th_neighbours *table);

/* To be called every TH_LINK_TICK_MS. */
void th_neighbours_tick(struct th_neighbours *table);
/* Asks for every MAC again, as after a link flap. */
void th_neighbours_refresh(struct th_neighbours *table);
