#include "trial.h"

#include <rte_ethdev.h>
#include <stdlib.h>

#include "cpus.h"
#include "frame.h"
#include "net/host.h"
#include "port/open/eal.h"
#include "port/open/open.h"

/* As a zero-copy client the tester reads only headers, and the daemon makes every copy. */
#define DEVICE DAEMON_MEMIF ",role=client,zero-copy=yes,rsize=10"
#define ETHDEV 0
#define BURST 32
#define RECEIVE_BURST 256
/* What has not come after this long a silence is lost. */
#define SILENCE_NS 50000000
#define PATIENCE_NS 10000000000
/* Send times are kept for at least this many packets, which is far more than the rings hold. */
#define TIMES 65536
#define DELAYS_MAX 65536
#define DELAY_SPACING 31
#define SAMPLE_SPACING 8191
#define SAMPLES 16
/* A tester that waits for less of its time than this may be what limits the rate. */
#define IDLE_SHARE_MIN 0.1

struct tester {
    struct daemon *daemon;
    struct workload workload;
    struct traffic *traffic;
    struct th_port *port;
    bool resolved; /* the daemon has been told the gateway's MAC */
    uint64_t checked;
    unsigned times_per_stream;
    uint64_t *sent_at; /* when each stream's latest packets were due to be sent */
    uint32_t delays[DELAYS_MAX];
    struct frame samples[SAMPLES];
};

struct trial {
    uint64_t start;
    uint64_t last_arrival;
    uint64_t offered;
    uint64_t received;
    uint64_t bytes;
    unsigned delay_count;
    unsigned sample_count;
};

static uint64_t *sent_at(const struct tester *tester, const uint8_t *frame)
{
    const struct workload *workload = &tester->workload;
    const uint8_t *rtp = frame + FRAME_HEADERS_LEN;
    unsigned peer = peer_of(th_rtp_ssrc(rtp));
    if (peer >= workload_peers(workload) || peer % workload->room_size >= workload->publishers)
        daemon_blame(tester->daemon, "sent a packet of an unknown stream");
    unsigned place = peer / workload->room_size * workload->publishers + peer % workload->room_size;
    size_t stream = 2 * place + th_rtp_ssrc(rtp) % 2;
    return &tester->sent_at[stream * tester->times_per_stream +
                            th_rtp_timestamp(rtp) % tester->times_per_stream];
}

/* What the ring has no room for is lost, as it would be at a NIC. */
static void transmit(struct rte_mbuf **frames, uint16_t count)
{
    uint16_t taken = rte_eth_tx_burst(ETHDEV, 0, frames, count);
    rte_pktmbuf_free_bulk(frames + taken, count - taken);
}

/* A delay counts from when the packet was due, so a late tester cannot hide any of it. */
static void offer(struct tester *tester, struct trial *trial, unsigned count, double interval,
                  uint64_t now)
{
    struct rte_mbuf *frames[BURST];
    if (rte_pktmbuf_alloc_bulk(tester->port->pool, frames, count) != 0)
        daemon_blame(tester->daemon, "has not given the mbufs back");
    for (unsigned i = 0; i < count; i++, trial->offered++) {
        uint8_t *frame = rte_pktmbuf_mtod(frames[i], uint8_t *);
        frames[i]->data_len = (uint16_t)frame_next(tester->traffic, &tester->daemon->local, frame);
        frames[i]->pkt_len = frames[i]->data_len;
        *sent_at(tester, frame) =
            interval > 0 ? trial->start + (uint64_t)((double)trial->offered * interval) : now;
    }
    transmit(frames, (uint16_t)count);
}

static void answer_arp(struct tester *tester, const uint8_t *frame, size_t len)
{
    struct rte_mbuf *reply = rte_pktmbuf_alloc(tester->port->pool);
    if (!reply)
        return;
    struct th_mac_binding binding;
    reply->data_len = (uint16_t)th_host_input(&tester->port->local, frame, len, &binding,
                                              rte_pktmbuf_mtod(reply, uint8_t *));
    reply->pkt_len = reply->data_len;
    tester->resolved |= reply->data_len != 0;
    if (reply->data_len)
        transmit(&reply, 1);
    else
        rte_pktmbuf_free(reply);
}

static unsigned receive(struct tester *tester, struct trial *trial)
{
    struct rte_mbuf *frames[RECEIVE_BURST];
    unsigned count = rte_eth_rx_burst(ETHDEV, 0, frames, RECEIVE_BURST);
    for (unsigned i = 0; i < count; i++)
        rte_prefetch0(rte_pktmbuf_mtod(frames[i], void *));
    uint64_t now = count ? now_ns() : 0;
    for (unsigned i = 0; i < count; i++) {
        const uint8_t *frame = rte_pktmbuf_mtod(frames[i], const uint8_t *);
        size_t len = frames[i]->data_len;
        if (!frame_is_rtp(frame)) {
            answer_arp(tester, frame, len);
            continue;
        }
        /* An earlier trial has counted this one as lost. */
        uint64_t sent = *sent_at(tester, frame);
        if (sent < trial->start)
            continue;
        if (trial->received % DELAY_SPACING == 0 && trial->delay_count < DELAYS_MAX)
            tester->delays[trial->delay_count++] =
                (uint32_t)RTE_MIN(now - sent, (uint64_t)UINT32_MAX);
        if (trial->received % SAMPLE_SPACING == 0 && trial->sample_count < SAMPLES) {
            struct frame *sample = &tester->samples[trial->sample_count++];
            sample->len = RTE_MIN(len, sizeof(sample->bytes));
            memcpy(sample->bytes, frame, sample->len);
        }
        trial->received++;
        trial->bytes += len - FRAME_HEADERS_LEN;
        trial->last_arrival = now;
    }
    rte_pktmbuf_free_bulk(frames, count);
    return count;
}

static int by_value(const void *a, const void *b)
{
    return (*(const uint32_t *)a > *(const uint32_t *)b) -
           (*(const uint32_t *)a < *(const uint32_t *)b);
}

/* The time runs until the last arrival, so what waited in a ring does not add to the rate. */
static struct result conclude(struct tester *tester, struct trial *trial)
{
    uint64_t due = trial->offered * workload_fanout(&tester->workload);
    if (trial->received > due)
        daemon_blame(tester->daemon, "sent more packets than were due");
    if (trial->received == 0)
        return (struct result){.loss = 1};
    for (unsigned i = 0; i < trial->sample_count; i++)
        tester->checked += frame_check(&tester->workload, &tester->samples[i], true);
    qsort(tester->delays, trial->delay_count, sizeof(tester->delays[0]), by_value);
    struct result result = slice_rates(
        &(struct slice){trial->received, trial->bytes, trial->last_arrival - trial->start});
    result.loss = (double)(due - trial->received) / (double)due;
    result.p50_us = tester->delays[trial->delay_count / 2] / 1e3;
    result.p99_us = tester->delays[trial->delay_count * 99 / 100] / 1e3;
    return result;
}

struct result trial_run(struct tester *tester, double pps, uint64_t ns)
{
    unsigned fanout = workload_fanout(&tester->workload);
    double interval = pps > 0 ? 1e9 * fanout / pps : 0;
    uint64_t total = pps > 0 ? (uint64_t)((double)ns / interval) + 1 : UINT64_MAX;
    struct trial trial = {.start = now_ns()};
    uint64_t idle = 0;
    uint64_t now = trial.start;
    for (uint64_t busy_at = now; now - busy_at < (pps > 0 ? SILENCE_NS : PATIENCE_NS);) {
        if (pps == 0 && trial.offered && now - trial.start >= ns)
            total = trial.offered;
        if (trial.offered == total && trial.received >= total * fanout)
            break;
        uint64_t due = pps > 0 ? (uint64_t)((double)(now - trial.start) / interval) + 1
                               : (trial.received + MEMIF_FANOUT_MAX) / fanout + 1;
        unsigned count = (unsigned)RTE_MIN(RTE_MIN(due, total) - trial.offered, (uint64_t)BURST);
        if (count)
            offer(tester, &trial, count, interval, now);
        bool busy = receive(tester, &trial) || count;
        uint64_t before = now;
        now = now_ns();
        if (busy)
            busy_at = now;
        else
            idle += now - before;
    }
    struct result result = conclude(tester, &trial);
    if (pps == 0 && result.loss > 0)
        daemon_blame(tester->daemon, "lost packets although no ring was full");
    result.generator_limited = (double)idle < IDLE_SHARE_MIN * (double)(now - trial.start);
    return result;
}

struct tester *tester_new(struct daemon *daemon, const struct workload *workload)
{
    struct tester *tester = allocate(sizeof(*tester));
    tester->daemon = daemon;
    tester->workload = *workload;
    tester->workload.workers = 1;
    tester->traffic = traffic_new(&tester->workload, 0);
    size_t publishers = (size_t)workload->rooms * workload->publishers;
    tester->times_per_stream = (unsigned)(TIMES / publishers + 16);
    tester->sent_at = allocate(2 * publishers * tester->times_per_stream * sizeof(uint64_t));

    char error[400];
    char *arguments[] = {(char[]){"--no-huge"}, (char[]){"--single-file-segments"}};
    struct th_port_config config = {.device = DEVICE, .mtu = 1500};
    th_address_parse(&config.listen[TH_IPV4], DAEMON_GATEWAY ":1");
    if (th_eal_start(&config, 1, RTE_DIM(arguments), arguments, error, sizeof(error)) != 0 ||
        th_port_open(&tester->port, &config, 1, error, sizeof(error)) != 0)
        die("%s", error);
    cpus_pin(1);
    for (struct trial trial = {.start = now_ns()}; !tester->resolved; receive(tester, &trial)) {
        if (now_ns() - trial.start > PATIENCE_NS)
            daemon_blame(daemon, "did not ask for its gateway");
    }
    while (tester->traffic->sent < traffic_streams(tester->traffic))
        trial_run(tester, 0, SILENCE_NS);
    return tester;
}

void tester_free(struct tester *tester)
{
    if (tester->checked == 0)
        die("%s: no packet was checked", tester->workload.name);
    th_port_close(tester->port);
    th_eal_stop();
    traffic_free(tester->traffic);
    free(tester->sent_at);
    free(tester);
}
