/* What ARP, ICMP and neighbour discovery share behind net/host.h. */
#pragma once

#include "net/headers.h"
#include "net/host.h"

#define TH_ICMP_LEN 8

/* A received frame whose headers have been checked, and the place for what comes of it. */
struct th_exchange {
    const struct th_local *local;
    const uint8_t *source_mac;
    struct th_address from; /* these three are for ICMP alone */
    struct th_address to;
    uint8_t hop_limit;
    const uint8_t *body; /* the ARP packet, or an ICMP message of TH_ICMP_LEN or more */
    size_t len;
    struct th_mac_binding *binding;
    uint8_t *reply;
};

static inline bool th_mac_is_unicast(const uint8_t *mac)
{
    static const uint8_t zeros[TH_MAC_LEN];
    return !(mac[0] & 1) && memcmp(mac, zeros, TH_MAC_LEN) != 0;
}

static inline bool th_address_is_unicast(const struct th_address *address)
{
    uint8_t first = th_address_ip(address)[0];
    return !th_address_is_any(address) &&
           (th_address_family(address) == TH_IPV4 ? first < 224 : first != 0xff);
}

/* All of these return the length of the frame that they wrote, or 0. */
size_t th_arp_input(const struct th_exchange *exchange);
size_t th_arp_request(const struct th_local *local, const struct th_address *target,
                      const uint8_t *mac, uint8_t *frame);

size_t th_nd_input(const struct th_exchange *exchange);
size_t th_nd_solicit(const struct th_local *local, const struct th_address *target,
                     const uint8_t *mac, uint8_t *frame);
size_t th_nd_announce(const struct th_local *local, uint8_t *frame);

/* Fills in `exchange` from a classified IP packet, and says whether its ICMP is valid. */
bool th_icmp_read(struct th_exchange *exchange, enum th_family family, const uint8_t *packet);
size_t th_icmp_answer_echo(const struct th_exchange *exchange);
/* Copies `message` behind the headers and gives it its checksum. */
size_t th_icmp_write(const struct th_local *local, const uint8_t *mac,
                     const struct th_ip_header *header, const uint8_t *message, uint8_t *frame);
