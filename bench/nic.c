#include "nic.h"

#include <rte_eth_ring.h>
#include <rte_ethdev.h>
#include <stdio.h>

#include "datapath/datapath.h"
#include "engine.h"
#include "port/open/eal.h"
#include "port/open/open.h"

#define RING_SLOTS 1024
#define SAMPLE_SPACING 8191

static struct {
    struct th_port_config config;
    struct th_port *port;
    uint16_t (*tx)(struct th_port *, unsigned, struct rte_mbuf **, uint16_t);
    struct rte_ring *rx_rings[TH_WORKERS_MAX];
    struct rte_ring *tx_rings[TH_WORKERS_MAX];
    struct nic_output *outputs[TH_WORKERS_MAX];
} nic;

/*
 * Runs the port's own transmit burst. It then returns the mbufs to the pool, as a NIC's driver does
 * when frames have left. Both steps are part of the relay's time.
 */
static uint16_t transmit(struct th_port *port, unsigned queue, struct rte_mbuf **frames,
                         uint16_t count)
{
    count = nic.tx(port, queue, frames, count);
    /* The ring held nothing else, so the same mbufs come back. */
    struct rte_mbuf **sent = frames;
    if (count == 0 || !rte_ring_sc_dequeue_bulk(nic.tx_rings[queue], (void **)sent, count, NULL))
        die("the in-memory port took no frame");
    struct nic_output *output = nic.outputs[queue];
    uint64_t next = SAMPLE_SPACING - 1 - (output->frames + SAMPLE_SPACING - 1) % SAMPLE_SPACING;
    if (th_unlikely(next < count) && output->sample_count < NIC_SAMPLES) {
        struct nic_sample *sample = &output->samples[output->sample_count++];
        sample->len = sent[next]->data_len;
        memcpy(sample->frame, rte_pktmbuf_mtod(sent[next], void *), sample->len);
    }
    output->frames += count;
    rte_mempool_put_bulk(port->pool, (void **)sent, count);
    return count;
}

static struct rte_ring *new_ring(const char *kind, unsigned queue)
{
    char name[RTE_RING_NAMESIZE];
    snprintf(name, sizeof(name), "bench-%s%u", kind, queue);
    struct rte_ring *ring =
        rte_ring_create(name, RING_SLOTS, SOCKET_ID_ANY, RING_F_SP_ENQ | RING_F_SC_DEQ);
    if (!ring)
        die("DPDK has no memory for a ring");
    return ring;
}

struct th_port *nic_port(unsigned workers)
{
    if (nic.port)
        return nic.port;
    char error[400];
    nic.config = (struct th_port_config){.device = "net_ring_bench", .mtu = 1500};
    th_address_parse(&nic.config.listen[TH_IPV4], "198.18.0.1:5004");
    if (th_eal_start(&nic.config, workers, 0, NULL, error, sizeof(error)) != 0)
        die("%s", error);
    for (unsigned queue = 0; queue < workers; queue++) {
        nic.rx_rings[queue] = new_ring("rx", queue);
        nic.tx_rings[queue] = new_ring("tx", queue);
        nic.outputs[queue] = allocate(sizeof(struct nic_output));
    }
    if (rte_eth_from_rings("bench", nic.rx_rings, workers, nic.tx_rings, workers, rte_socket_id()) <
        0)
        die("DPDK cannot make a port of rings");
    if (th_port_open(&nic.port, &nic.config, workers, error, sizeof(error)) != 0)
        die("%s", error);
    if (nic.port->queues != workers)
        die("the in-memory port has %u queues for %u workers", nic.port->queues, workers);
    nic.port->needs_neighbours = false;
    nic.tx = nic.port->tx;
    nic.port->tx = transmit;
    return nic.port;
}

const struct th_port_config *nic_config(void)
{
    return &nic.config;
}

void nic_close(void)
{
    if (!nic.port)
        return;
    th_port_close(nic.port);
    th_eal_stop();
}

void nic_receive(unsigned queue, struct traffic *traffic, unsigned count)
{
    const struct th_port *port = nic.port;
    struct rte_mbuf *frames[NIC_BATCH];
    if (rte_pktmbuf_alloc_bulk(port->pool, frames, count) != 0)
        die("the relay has not given its mbufs back");
    for (unsigned i = 0; i < count; i++) {
        uint8_t *frame = rte_pktmbuf_mtod(frames[i], uint8_t *);
        struct th_local sender = {.mac = {2}, .mtu = port->local.mtu};
        unsigned peer = 0;
        size_t len = traffic_next(traffic, frame + NIC_HEADERS_LEN, &peer);
        sender.address[TH_IPV4] = peer_address(peer);
        struct th_path path;
        th_path_init(&path, &sender, &port->local.address[TH_IPV4], port->local.mac);
        th_path_write(&path, frame, len);
        frames[i]->pkt_len = frames[i]->data_len = (uint16_t)(NIC_HEADERS_LEN + len);
        if (port->udp_checksum)
            frames[i]->ol_flags = RTE_MBUF_F_RX_IP_CKSUM_GOOD | RTE_MBUF_F_RX_L4_CKSUM_GOOD;
    }
    rte_ring_sp_enqueue_bulk(nic.rx_rings[queue], (void **)frames, count, NULL);
}

struct nic_output *nic_output(unsigned queue)
{
    return nic.outputs[queue];
}
