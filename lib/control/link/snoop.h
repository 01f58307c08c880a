/*
 * XDP gives a frame to the relay or to the host, never to both. A neighbour's announcement concerns
 * both, so the host gets it and the relay reads a copy from a packet socket.
 */
#pragma once

#include "net/host.h"

/* Returns a descriptor that the caller closes, or a negative errno. */
int th_snoop_open(unsigned ifindex, uint16_t vlan);

/* Reads the MAC binding that the next frame announces. Returns false if no frame is waiting. */
bool th_snoop_read(int fd, const struct th_local *local, struct th_mac_binding *binding);
