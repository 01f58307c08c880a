/*
 * Makes the relay a host on its link, with ARP, neighbour discovery and ping. It runs on the
 * control core.
 */
#pragma once

#include "control/link/watch.h"
#include "datapath/datapath.h"
#include "port/config.h"

struct event_base;
struct th_link;

/* The link listens for TH_NOTICE_LINK and keeps its own timers, unless `base` is NULL. */
struct th_link *th_link_new(struct event_base *base, struct th_datapath *datapath,
                            struct th_port *port, const struct th_port_config *config);
void th_link_free(struct th_link *link);

/* The next hop's MAC, or NULL while it is not known. Never NULL on a port that needs none. */
const uint8_t *th_link_find(struct th_link *link, const struct th_address *address);

/*
 * Starts resolving, and keeps the entry fresh until unwatched. `changed` is called from the event
 * loop, for a MAC learned from now on. A watch in use is moved. Returns 0 or -ENOMEM.
 */
int th_link_watch(struct th_link *link, struct th_link_watch *watch,
                  const struct th_address *address);
void th_link_unwatch(struct th_link *link, struct th_link_watch *watch);

/* Sends a datagram from the relay's port, holding it briefly if the next hop is not known yet. */
int th_link_send(struct th_link *link, const struct th_address *to, const uint8_t *data,
                 size_t len);
