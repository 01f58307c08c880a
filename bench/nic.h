/* A DPDK port in memory that treats buffers as a NIC and its driver do. Relay engines share it. */
#pragma once

#include "frame.h"
#include "port/port.h"

#define NIC_SAMPLES 16
#define NIC_RECEIVERS_MAX 65536

/* What has left by one queue. */
struct nic_output {
    uint64_t frames;
    unsigned sample_count;
    bool logs_receivers;
    unsigned receiver_count;
    uint32_t receivers[NIC_RECEIVERS_MAX]; /* the IPv4 address that each RTP packet went to */
    struct frame samples[NIC_SAMPLES];
};

/* Starts DPDK, with an lcore and a queue for each worker. */
void nic_open(unsigned workers);
struct th_port *nic_port(void);
const struct th_port_config *nic_config(void);
void nic_close(void);

/* Puts a frame on the receive queue of this number. */
void nic_arrive(unsigned number, const struct frame *frame);
/* Waits until the frames that have arrived are in memory. */
void nic_finish_arrivals(void);
struct nic_output *nic_output(unsigned queue);
