/* What an ARP or ND frame says about a neighbour: that this IP address is at this MAC. */
#pragma once

#include "net/address.h"

struct th_mac_binding {
    struct th_address address; /* unset if the frame says nothing */
    uint8_t mac[TH_MAC_LEN];
    bool asks;      /* the neighbour asked for our MAC, so it is about to talk to us */
    bool overrides; /* `mac` may replace a known one (RFC 4861 7.2.5) */
};
