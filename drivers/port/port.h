/*
 * The burst interface of the port drivers. Both carry Ethernet frames in single-segment mbufs: the
 * udp driver puts headers in front of what its sockets receive, and reads those of what it sends.
 * port/open/open.h makes a port.
 */
#pragma once

#include <rte_mbuf.h>

#include "net/frame.h"
#include "port/config.h"

/* Every mbuf of the pool has at least this much room after RTE_PKTMBUF_HEADROOM. */
#define TH_MBUF_ROOM 2176

struct th_port_stats;

struct th_port {
    const char *driver; /* "dpdk" or "udp" */
    struct th_local local;
    struct rte_mempool *pool; /* for what is received and what is sent */
    unsigned queues;          /* rx/tx pairs: at least 1, and at most one per worker */
    bool udp_checksum;        /* the port offloads it, given RTE_MBUF_F_TX_UDP_CKSUM */
    bool needs_neighbours;    /* frames need a real destination MAC */
    /* If `listen` is the host's own address, the interface whose neighbour table applies, or 0. */
    unsigned host_ifindex[TH_FAMILIES];
    /* On af_xdp, the interface, whose broadcasts go to the kernel and not to rx. Otherwise 0. */
    unsigned xdp_ifindex;

    /*
     * A queue belongs to one thread. rx needs `count` to be 32 or more. A frame that was cut short
     * or chained arrives with pkt_len above data_len. tx takes mbufs from the front of the array,
     * owns those, and returns their number. It may first reorder the array, but not the frames of
     * one destination. A worker retries the rest briefly, then frees and counts them.
     */
    uint16_t (*rx)(struct th_port *, unsigned queue, struct rte_mbuf **, uint16_t count);
    uint16_t (*tx)(struct th_port *, unsigned queue, struct rte_mbuf **, uint16_t count);
    /*
     * A descriptor that is readable when the queue has input, or -1 if it must be polled. It holds
     * until the next rx.
     */
    int (*wait_fd)(struct th_port *, unsigned queue);

    /* Call these through th_port_read_stats and th_port_close. */
    void (*read_stats)(struct th_port *, struct th_port_stats *);
    void (*close)(struct th_port *);
};

/* What the port lost by itself, unseen by any worker. */
struct th_port_stats {
    uint64_t rx_missed;
    uint64_t rx_no_mbuf;
    uint64_t tx_errors; /* taken by tx, but not sent */
    bool link_up;
};

/* `port` may be NULL. */
void th_port_close(struct th_port *port);

/* Only the control core may call this. */
void th_port_read_stats(struct th_port *port, struct th_port_stats *stats);

/* Gives a driver the addresses and settings of `config`. The driver fills in the MAC. */
struct th_local th_port_local(const struct th_port_config *config);
