/* Sends frames as datagrams. With GSO, those for one destination pass the kernel as one message. */
#pragma once

#include "port/port.h"

/* UDP_MAX_SEGMENTS is at least this in every kernel, so no message can have too many segments. */
#define TH_UDP_TX_BURST 64

/*
 * Sends up to TH_UDP_TX_BURST frames, until a socket is full. It reorders `mbufs`, but keeps the
 * order of each destination. Returns how many at the front it is done with, and adds those of them
 * that the kernel refused to `*errors`. The caller frees them.
 */
unsigned th_udp_transmit(const int sockets[TH_FAMILIES], bool gso, struct rte_mbuf **mbufs,
                         unsigned count, unsigned *errors);
