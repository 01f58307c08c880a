/* DPDK's af_xdp driver, behind the relay's own XDP program. */
#pragma once

#include "port/dpdk/ethdev/ethdev.h"

/* The XDP program, and the lock on its interface. */
struct th_xdp;

/* Pass `*opened` to th_af_xdp_detach even after a failure. */
int th_af_xdp_open(struct th_xdp **opened, const struct th_ethdev_setup *setup,
                   const struct th_port_error *error);
void th_af_xdp_add_stats(const struct th_eth_queues *queues, struct th_port_stats *stats);
/* Gives the interface back to the host, and frees `xdp` unless it is NULL. Close ethdevs later. */
void th_af_xdp_detach(struct th_xdp *xdp);
