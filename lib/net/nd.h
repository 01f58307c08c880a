/* Neighbour solicitations and advertisements (RFC 4861), and the MLD report that they rely on. */
#pragma once

#include "net/exchange.h"

/* These return the length of the frame that they wrote, or 0. net/host.h describes them. */
size_t th_nd_input(const struct th_exchange *exchange);
size_t th_nd_solicit(const struct th_local *local, const struct th_address *target,
                     const uint8_t *mac, uint8_t *frame);
size_t th_nd_announce(const struct th_local *local, uint8_t *frame);
size_t th_nd_report(const struct th_local *local, uint8_t *frame);

/* Gives the multicast MAC at which solicitations for an IPv6 address arrive. */
void th_nd_solicited_mac(const struct th_address *address, uint8_t mac[TH_MAC_LEN]);
