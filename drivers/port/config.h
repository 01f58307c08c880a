/* The `port` section of the configuration. An array has an entry per family, which may be unset. */
#pragma once

#include "net/address.h"

enum th_port_driver {
    TH_PORT_DPDK,
    TH_PORT_UDP,
};

struct th_subnet {
    struct th_address network;
    uint8_t prefix_len; /* in the family's own bits */
};

struct th_port_config {
    enum th_port_driver driver;
    char device[256];
    struct th_address listen[TH_FAMILIES];
    /* With no gateway every peer is on the link. With one, only those in `subnet` are. */
    struct th_address gateway[TH_FAMILIES];
    struct th_subnet subnet[TH_FAMILIES];
    struct th_address public_address[TH_FAMILIES]; /* what peers are told, behind 1:1 NAT */
    uint16_t vlan;                                 /* 0: untagged */
    uint16_t mtu;                                  /* 576 to TH_MTU_MAX; 1500 by default */
    uint8_t dscp;
    bool busy_poll; /* `poll: busy`; the default, `adaptive`, lets idle workers sleep */
};
