/* ARP for IPv4 over Ethernet (RFC 826). */
#pragma once

#include "net/exchange.h"

/* Both return the length of the frame that they wrote, or 0. */
size_t th_arp_input(const struct th_exchange *exchange);
size_t th_arp_request(const struct th_local *local, const struct th_address *target,
                      const uint8_t *mac, uint8_t *frame);
