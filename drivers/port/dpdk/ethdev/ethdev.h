/* Setting up an ethdev: queues, RSS, offloads and filters, each as far as it offers them. */
#pragma once

#include "port/common/device.h"
#include "port/port.h"

#define TH_ETH_QUEUES_MAX 64
#define TH_RX_DESCRIPTORS 2048
/*
 * With checksum offload, ixgbe and i40e free a sent mbuf only when they use its descriptor again,
 * whatever tx_free_thresh says. So only a short ring brings mbufs back while they are in the cache.
 */
#define TH_TX_DESCRIPTORS 512
/* The frames that a queue takes at once, with its backlog: two packets to 1,000 subscribers. */
#define TH_TX_BURST_FRAMES 2048

/* The receive queue and the transmit queue of an ethdev that have the same number. */
struct th_eth_queue {
    uint16_t ethdev;
    uint16_t id;
    int fd; /* the poll-mode driver's own socket, or -1 */
};

/* The queues of all the ethdevs of one port. Only af_xdp may need more than one ethdev. */
struct th_eth_queues {
    struct th_eth_queue items[TH_ETH_QUEUES_MAX];
    unsigned count;
};

/* What opening a device may touch. */
struct th_ethdev_setup {
    const struct th_device *device;
    struct th_port *port; /* has its pool already, and is given its MAC and offloads */
    struct th_eth_queues *queues;
};

/* Finds the ethdev of this name, or makes it with these options. */
int th_ethdev_probe(uint16_t *ethdev, const char *name, const char *options,
                    const struct th_port_error *error);

int th_ethdev_setup_rx(const struct th_ethdev_setup *setup, const struct th_eth_queue *queue,
                       uint16_t descriptors);
/* A wrapper around th_ethdev_setup_rx, for a kind of device that has more to do for each queue. */
typedef int th_rx_setup_fn(const struct th_ethdev_setup *setup, struct th_eth_queue *queue,
                           uint16_t descriptors, void *context);

/* Starts an ethdev with up to `wanted` queues, and adds them to `setup`. `setup_rx` may be NULL. */
int th_ethdev_start(const struct th_ethdev_setup *setup, uint16_t ethdev, unsigned wanted,
                    th_rx_setup_fn *setup_rx, void *context, const struct th_port_error *error);

/*
 * DPDK does not reveal the sockets of its drivers, so this searches the process's descriptors. It
 * returns the lowest socket of `domain` that no queue has and that is not `excluded`, or -1.
 */
int th_ethdev_find_socket(const struct th_eth_queues *queues, int domain, int excluded);
