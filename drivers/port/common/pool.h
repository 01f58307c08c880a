/* The one mbuf pool of a port. */
#pragma once

#include <rte_mempool.h>

#include "port/common/device.h"

/* Returns how much of DPDK's heap the pool will take. */
size_t th_pool_bytes(const struct th_device *device, unsigned workers);
int th_pool_new(struct rte_mempool **pool, const struct th_device *device, unsigned workers,
                const struct th_port_error *error);
