/* ICMP and ICMPv6 messages, and the answer to ping (RFC 792, RFC 4443). */
#pragma once

#include "net/exchange.h"
#include "net/headers.h"

/* Fills in `exchange` from a classified IP packet, and says whether its ICMP is valid. */
bool th_icmp_read(struct th_exchange *exchange, enum th_family family, const uint8_t *packet);
/* Returns the length of the reply, or 0 if there is none. */
size_t th_icmp_answer_echo(const struct th_exchange *exchange);
/* Copies `message` behind the headers and gives it its checksum. Returns the frame's length. */
size_t th_icmp_write(const struct th_local *local, const uint8_t *mac,
                     const struct th_ip_header *header, const uint8_t *message, uint8_t *frame);
