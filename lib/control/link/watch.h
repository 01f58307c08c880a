/* Lets a user of the link hear when the MAC of a next hop changes. */
#pragma once

#include "net/address.h"

struct th_neighbour;

/* One user's interest in the next hop to an address. The user owns it, and zeroes it at first. */
struct th_link_watch {
    /* The next hop has a new MAC. A nonzero result has the call repeated later. */
    int (*changed)(struct th_link_watch *watch, const uint8_t mac[TH_MAC_LEN]);
    struct th_neighbour *neighbour;
    struct th_link_watch *next;
    struct th_link_watch **previous;
};
