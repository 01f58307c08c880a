/* The dpdk driver, which runs bursts over the queues of one or more ethdevs. */
#pragma once

#include "port/common/error.h"
#include "port/port.h"

int th_dpdk_port_open(struct th_port **opened, const struct th_port_config *config,
                      unsigned workers, const struct th_port_error *error);
