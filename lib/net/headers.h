/* Writing Ethernet and IP headers, away from the per-packet path. */
#pragma once

#include "net/frame.h"

#define TH_HOP_LIMIT 64

struct th_ip_header {
    const struct th_address *from;
    const struct th_address *to; /* of the same family */
    uint8_t protocol;
    uint8_t hop_limit;
    uint8_t dscp;
    size_t payload_len;
};

/* The source is `local`, with its VLAN tag if it has one. Returns the end of the header. */
uint8_t *th_ether_write(uint8_t *frame, const struct th_local *local, const uint8_t to[TH_MAC_LEN],
                        uint16_t type);

/* Returns the end of the header. */
uint8_t *th_ip_write(uint8_t *ip, const struct th_ip_header *header);

/* The folded sum of the pseudo-header (RFC 768, RFC 8200 8.1). */
uint16_t th_pseudo_sum(const struct th_ip_header *header);

static inline uint16_t th_ether_type_of(enum th_family family)
{
    return family == TH_IPV4 ? TH_ETHER_TYPE_IPV4 : TH_ETHER_TYPE_IPV6;
}
