/* DPDK's af_packet driver, which gets a copy of every frame on an interface. */
#pragma once

#include "port/common/interface.h"
#include "port/dpdk/ethdev/ethdev.h"

int th_af_packet_open(const struct th_ethdev_setup *setup, const struct th_interface *interface,
                      unsigned workers, const struct th_port_error *error);

/* Returns the frames that the kernel has dropped since the last call, and clears socket errors. */
uint64_t th_af_packet_take_drops(const struct th_eth_queues *queues);
