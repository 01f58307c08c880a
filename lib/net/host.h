/* A host's frames on its link: ARP, neighbour discovery and ping. These calls keep no state. */
#pragma once

#include "net/binding.h"
#include "net/frame.h"

/* The room that each call needs for the frame that it writes. */
#define TH_HOST_FRAME_SIZE (TH_ETHER_LEN + TH_VLAN_LEN + TH_MTU_MAX)

/* Reads any frame. Returns the length of the answer that it wrote to `reply`, or 0. */
size_t th_host_input(const struct th_local *local, const uint8_t *frame, size_t len,
                     struct th_mac_binding *binding, uint8_t *reply);

/* These write a frame and return its length. `local` must have an address of the family. */

/* Asks for the MAC of `target`. The request goes to `mac`, or to everyone if that is NULL. */
size_t th_host_solicit(const struct th_local *local, const struct th_address *target,
                       const uint8_t *mac, uint8_t *frame);
/* Tells the link where our address is (RFC 5227 2.3, RFC 4861 7.2.6). */
size_t th_host_announce(const struct th_local *local, enum th_family family, uint8_t *frame);
/* Has switches that snoop on MLD send us the solicitations for our IPv6 address (RFC 3810 5.2). */
size_t th_host_report(const struct th_local *local, uint8_t *frame);
