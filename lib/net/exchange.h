/* What ARP, ICMP and neighbour discovery share behind net/host.h. */
#pragma once

#include "net/binding.h"
#include "net/frame.h"

#define TH_ICMP_LEN 8

/* A received frame whose headers have been checked, and where its results are to be written. */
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
