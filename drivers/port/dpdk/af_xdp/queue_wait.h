/*
 * Waiting until AF_XDP queues are free. The kernel lets go of a queue a little after its socket has
 * closed, as after a crash, and DPDK's driver cannot try a second time.
 */
#pragma once

#include "port/common/device.h"

/* How long to wait for what a process that has just ended still holds. */
#define TH_XDP_TRIES 150
#define TH_XDP_PAUSE_US 10000

int th_xdp_await_queues(const struct th_device *device, const struct th_port_error *error);
