/* The XDP program's rules. This file is compiled for BPF too, where there is no C library. */
#pragma once

#include <linux/types.h>

#define TH_STEER_PROGRAM "twinhop_steer"
#define TH_STEER_QUEUES 1024

/* The members are in network order. An address of all zeros matches no packet. */
struct th_steer_address {
    __u32 ip[4];    /* IPv4 in the last word */
    __u16 port;     /* 0 for a family that is not in use */
    __u16 separate; /* nonzero if the host does not have the address */
};

struct th_steer_rules {
    struct th_steer_address ipv4;
    struct th_steer_address ipv6;
    __u32 vlan; /* in host order */
};
