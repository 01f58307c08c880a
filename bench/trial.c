#include "trial.h"

#include <rte_common.h>
#include <stdlib.h>
#include <unistd.h>

#include "cpus.h"
#include "frame.h"
#include "net/host.h"

#define BURST 32
#define RECEIVE_BURST 320U /* more than a burst causes in a room of ten */
/* What has not come after this long a silence is lost. */
#define SILENCE_NS 50000000
#define START_LIMIT_NS 30000000000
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
    struct th_local gateway;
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
    uint64_t refused; /* by a full ring */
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

/*
 * What the ring has no room for is lost, as it would be at a NIC. A delay counts from when the
 * packet was due, so a late tester cannot hide any of it.
 */
static void offer(struct tester *tester, struct trial *trial, unsigned count, double interval,
                  uint64_t now)
{
    struct memif_link *link = &tester->daemon->link;
    unsigned room = RTE_MIN(memif_available(&link->to_client), count);
    for (unsigned i = 0; i < room; i++) {
        struct memif_descriptor *slot = memif_slot(&link->to_client, i);
        struct frame frame;
        frame.len = frame_next(tester->traffic, &tester->daemon->local, frame.bytes);
        slot->len = (uint32_t)frame.len;
        memcpy(memif_buffer(link, slot), frame.bytes, frame.len);
        *sent_at(tester, frame.bytes) =
            interval > 0 ? trial->start + (uint64_t)((double)(trial->offered + i) * interval) : now;
    }
    memif_advance(&link->to_client, room);
    trial->offered += count;
    trial->refused += count - room;
}

static void answer_arp(struct tester *tester, const uint8_t *frame, size_t len)
{
    struct memif_link *link = &tester->daemon->link;
    uint8_t reply[TH_HOST_FRAME_SIZE];
    len = th_host_input(&tester->gateway, frame, len, &(struct th_mac_binding){0}, reply);
    if (len == 0 || !memif_available(&link->to_client))
        return;
    struct memif_descriptor *slot = memif_slot(&link->to_client, 0);
    slot->len = (uint32_t)len;
    memcpy(memif_buffer(link, slot), reply, len);
    memif_advance(&link->to_client, 1);
    tester->resolved = true;
}

/* It reads every frame's headers, as a switch would, and the payload of a sample. */
static unsigned receive(struct tester *tester, struct trial *trial)
{
    struct memif_link *link = &tester->daemon->link;
    const uint8_t *frames[RECEIVE_BURST];
    unsigned count = RTE_MIN(memif_available(&link->from_client), RECEIVE_BURST);
    for (unsigned i = 0; i < count; i++) {
        frames[i] = memif_buffer(link, memif_slot(&link->from_client, i));
        __builtin_prefetch(frames[i]);
    }
    uint64_t now = count ? now_ns() : 0;
    for (unsigned i = 0; i < count; i++) {
        const uint8_t *frame = frames[i];
        size_t len = memif_slot(&link->from_client, i)->len;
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
    memif_advance(&link->from_client, count);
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
    uint32_t p50 = tester->delays[trial->delay_count / 2];
    uint32_t p99 = tester->delays[trial->delay_count * 99 / 100];
    result.p50_us = p50 / 1e3;
    result.p99_us = p99 / 1e3;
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
    for (uint64_t busy_at = now; now - busy_at < SILENCE_NS;) {
        if (pps > 0 ? (double)trial.refused > LOSS_MAX * (double)total
                    : trial.offered && now - trial.start >= ns)
            total = trial.offered;
        if (trial.offered == total && trial.received >= (total - trial.refused) * fanout)
            break;
        uint64_t due = pps > 0 ? (uint64_t)((double)(now - trial.start) / interval) + 1
                               : (trial.received + MEMIF_FANOUT_MAX) / fanout + 1;
        unsigned count = (unsigned)RTE_MIN(RTE_MIN(due, total) - trial.offered, (uint64_t)BURST);
        if (pps == 0 && count)
            count = RTE_MIN(count, memif_available(&tester->daemon->link.to_client));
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
    result.generator_limited = (double)idle < IDLE_SHARE_MIN * (double)(now - trial.start);
    return result;
}

/* The daemon's control core shares this CPU, and needs it to give every peer the gateway's MAC. */
static void start_streams(struct tester *tester)
{
    uint64_t start = now_ns();
    for (double loss = 1; loss > 0 || tester->traffic->sent < traffic_streams(tester->traffic);) {
        if (now_ns() - start > START_LIMIT_NS)
            daemon_blame(tester->daemon, "does not forward every packet");
        receive(tester, &(struct trial){.start = UINT64_MAX});
        usleep(SILENCE_NS / 1000);
        if (tester->resolved)
            loss = trial_run(tester, 0, SILENCE_NS).loss;
    }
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

    tester->gateway = (struct th_local){.mac = {2}, .mtu = daemon->local.mtu};
    th_address_parse(&tester->gateway.address[TH_IPV4], DAEMON_GATEWAY ":1");
    cpus_pin(1);
    start_streams(tester);
    return tester;
}

void tester_free(struct tester *tester)
{
    if (tester->checked == 0)
        die("%s: no packet was checked", tester->workload.name);
    traffic_free(tester->traffic);
    free(tester->sent_at);
    free(tester);
}
