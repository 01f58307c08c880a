#include "nic.h"

#include <emmintrin.h>
#include <rte_eth_ring.h>
#include <rte_ethdev.h>
#include <stdio.h>

#include "datapath/datapath.h"
#include "engine.h"
#include "port/dpdk/ethdev/ethdev.h"
#include "port/open/eal.h"
#include "port/open/open.h"

/* The slowest drivers free a sent mbuf only when they need its descriptor again. */
#define TX_HELD TH_TX_DESCRIPTORS
_Static_assert(TX_HELD >= 512, "a NIC takes time to send, so no buffer may come back sooner");
#define BURST_MAX 64
#define SAMPLE_SPACING 8191

struct rx_descriptor {
    uint8_t *frame;
    uint16_t len;
};

struct queue {
    struct rte_ring *tx_ring;
    void *done[BURST_MAX];
    unsigned written; /* by the NIC; both count descriptors from the start */
    unsigned read;
    struct rx_descriptor descriptors[TH_RX_DESCRIPTORS];
    struct rte_mbuf *posted[TH_RX_DESCRIPTORS];
    struct nic_output output;
};

static struct {
    struct th_port_config config;
    struct th_port *port;
    uint16_t (*tx)(struct th_port *, unsigned, struct rte_mbuf **, uint16_t);
    struct queue *queues[TH_WORKERS_MAX];
} nic;

static void post(struct queue *queue, unsigned first, unsigned count)
{
    if (rte_mempool_get_bulk(nic.port->pool, (void **)&queue->posted[first], count) != 0)
        die("the relay has not given its mbufs back");
    for (unsigned i = first; i < first + count; i++)
        queue->descriptors[i].frame = (uint8_t *)queue->posted[i]->buf_addr + RTE_PKTMBUF_HEADROOM;
}

/* As a driver does, this fills in the mbufs and posts new ones. That is in the relay's time. */
static uint16_t receive(struct th_port *port, unsigned number, struct rte_mbuf **frames,
                        uint16_t room)
{
    struct queue *queue = nic.queues[number];
    unsigned first = queue->read % TH_RX_DESCRIPTORS;
    unsigned count = RTE_MIN(queue->written - queue->read, TH_RX_DESCRIPTORS - first);
    count = RTE_MIN(count, (unsigned)room);
    if (count == 0)
        return 0;
    uint64_t flags =
        port->udp_checksum ? RTE_MBUF_F_RX_IP_CKSUM_GOOD | RTE_MBUF_F_RX_L4_CKSUM_GOOD : 0;
    for (unsigned i = 0; i < count; i++) {
        struct rte_mbuf *frame = frames[i] = queue->posted[first + i];
        frame->data_off = RTE_PKTMBUF_HEADROOM;
        frame->pkt_len = frame->data_len = queue->descriptors[first + i].len;
        frame->ol_flags = flags;
    }
    post(queue, first, count);
    queue->read += count;
    return (uint16_t)count;
}

static void take_sample(struct nic_output *output, struct rte_mbuf **frames, unsigned count)
{
    uint64_t next = SAMPLE_SPACING - 1 - (output->frames + SAMPLE_SPACING - 1) % SAMPLE_SPACING;
    if (th_unlikely(next < count) && output->sample_count < NIC_SAMPLES) {
        struct frame *sample = &output->samples[output->sample_count++];
        sample->len = frames[next]->data_len;
        memcpy(sample->bytes, rte_pktmbuf_mtod(frames[next], void *), sample->len);
    }
    output->frames += count;
}

static void log_receivers(struct nic_output *output, struct rte_mbuf **frames, unsigned count)
{
    if (output->receiver_count + count > NIC_RECEIVERS_MAX)
        die("the relay sent more at once than the in-memory port can log");
    unsigned logged = output->receiver_count;
    for (unsigned i = 0; i < count; i++) {
        const uint8_t *frame = rte_pktmbuf_mtod(frames[i], const uint8_t *);
        output->receivers[logged] = th_load32(frame + TH_ETHER_LEN + 16);
        logged += frame_is_rtp(frame);
    }
    output->receiver_count = logged;
}

/* Runs the port's own transmit burst, and frees the oldest mbufs. Both are in the relay's time. */
static uint16_t transmit(struct th_port *port, unsigned number, struct rte_mbuf **frames,
                         uint16_t count)
{
    struct queue *queue = nic.queues[number];
    count = nic.tx(port, number, frames, RTE_MIN(count, (uint16_t)BURST_MAX));
    take_sample(&queue->output, frames, count);
    if (queue->output.logs_receivers)
        log_receivers(&queue->output, frames, count);
    unsigned held = rte_ring_count(queue->tx_ring);
    if (held > TX_HELD) {
        held = rte_ring_sc_dequeue_bulk(queue->tx_ring, queue->done, held - TX_HELD, NULL);
        rte_mempool_put_bulk(port->pool, queue->done, held);
    }
    return count;
}

static struct rte_ring *new_ring(unsigned queue)
{
    char name[RTE_RING_NAMESIZE];
    snprintf(name, sizeof(name), "bench-tx%u", queue);
    struct rte_ring *ring = rte_ring_create(name, TX_HELD + BURST_MAX, SOCKET_ID_ANY,
                                            RING_F_SP_ENQ | RING_F_SC_DEQ | RING_F_EXACT_SZ);
    if (!ring)
        die("DPDK has no memory for a ring");
    return ring;
}

void nic_open(unsigned workers)
{
    char error[400];
    nic.config = (struct th_port_config){.device = "net_ring_bench", .mtu = 1500};
    th_address_parse(&nic.config.listen[TH_IPV4], RELAY_ADDRESS);
    if (th_eal_start(&nic.config, workers, 0, NULL, error, sizeof(error)) != 0)
        die("%s", error);
    struct rte_ring *rings[TH_WORKERS_MAX];
    for (unsigned queue = 0; queue < workers; queue++) {
        nic.queues[queue] = allocate(sizeof(struct queue));
        nic.queues[queue]->tx_ring = rings[queue] = new_ring(queue);
    }
    /* The ethdev must have receive rings, but `receive` takes their place. */
    if (rte_eth_from_rings("bench", rings, workers, rings, workers, rte_socket_id()) < 0)
        die("DPDK cannot make a port of rings");
    if (th_port_open(&nic.port, &nic.config, workers, error, sizeof(error)) != 0)
        die("%s", error);
    if (nic.port->queues != workers)
        die("the in-memory port has %u queues for %u workers", nic.port->queues, workers);
    nic.port->needs_neighbours = false;
    nic.tx = nic.port->tx;
    nic.port->tx = transmit;
    nic.port->rx = receive;
    for (unsigned queue = 0; queue < workers; queue++)
        post(nic.queues[queue], 0, TH_RX_DESCRIPTORS);
}

struct th_port *nic_port(void)
{
    return nic.port;
}

const struct th_port_config *nic_config(void)
{
    return &nic.config;
}

void nic_close(void)
{
    th_port_close(nic.port);
    th_eal_stop();
}

/* Non-temporal stores put the frame in memory and in no cache, and push nothing out of one. */
void nic_arrive(unsigned number, const struct frame *frame)
{
    struct queue *queue = nic.queues[number];
    if (queue->written - queue->read == TH_RX_DESCRIPTORS)
        die("the relay has not read its receive queue");
    struct rx_descriptor *descriptor = &queue->descriptors[queue->written++ % TH_RX_DESCRIPTORS];
    descriptor->len = (uint16_t)frame->len;
    for (size_t i = 0; i < RTE_CACHE_LINE_ROUNDUP(frame->len) / sizeof(__m128i); i++)
        _mm_stream_si128((__m128i *)descriptor->frame + i, ((const __m128i *)frame->bytes)[i]);
}

void nic_finish_arrivals(void)
{
    _mm_mfence();
}

struct nic_output *nic_output(unsigned queue)
{
    return &nic.queues[queue]->output;
}
