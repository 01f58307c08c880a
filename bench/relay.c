/* The daemon's own worker loop, between the rings of the in-memory port. */
#include <rte_launch.h>
#include <stdlib.h>

#include "datapath/worker/worker.h"
#include "engine.h"
#include "nic.h"
#include "rooms.h"

/* The most frames that one batch of input may cause. This keeps a broadcast's slices short. */
#define OUTPUT_MAX 16384
#define BATCH_MAX 128U /* frames that arrive between two timed stretches */
/* By then the history has been written all through, and every peer's estimate has settled. */
#define FEEDBACK_WARM_UP (2 * TH_SECOND)

struct worker_load {
    alignas(64) struct relay_state *state;
    unsigned worker;
    struct traffic *traffic;
    uint64_t wanted_ns;
    uint64_t ns;
};

struct relay_state {
    const struct workload *workload;
    struct rooms rooms;
    uint64_t epoch; /* where the workers' clock starts; it then follows the traffic */
    uint64_t checked;
    struct worker_load loads[TH_WORKERS_MAX];
};

struct relay {
    struct engine engine;
    struct relay_state *state;
    bool software_checksums;
};

static int run_worker(void *argument)
{
    struct worker_load *load = argument;
    struct relay_state *state = load->state;
    struct traffic *traffic = load->traffic;
    struct nic_output *output = nic_output(load->worker);
    const struct th_local *local = &nic_port(0)->local;
    unsigned batch = RTE_MIN(OUTPUT_MAX / workload_fanout(state->workload) + 1, BATCH_MAX);
    output->logs_receivers = state->workload->feedback;
    load->ns = 0;
    while (load->ns < load->wanted_ns || traffic->sent < traffic_streams(traffic)) {
        for (unsigned i = 0; i < batch; i++) {
            struct frame frame;
            frame.len = frame_next(traffic, local, frame.bytes, &(unsigned){0});
            nic_arrive(load->worker, &frame);
        }
        nic_finish_arrivals();
        uint64_t time = traffic_time(traffic);
        /* The daemon reads the clock after every turn, so this does too. */
        uint64_t start = now_ns();
        uint64_t end = start;
        for (unsigned done = 0; done < batch; end = now_ns())
            done += th_datapath_poll(state->rooms.datapath, load->worker, state->epoch + time);
        load->ns += end - start;
        for (unsigned i = 0; i < output->receiver_count; i++)
            traffic_deliver(traffic, peer_at(output->receivers[i]), time);
        output->receiver_count = 0;
    }
    return 0;
}

static struct th_stats read_stats(const struct relay_state *state)
{
    struct th_stats stats = {0};
    for (unsigned worker = 0; worker < state->workload->workers; worker++)
        th_datapath_add_stats(state->rooms.datapath, worker, &stats);
    return stats;
}

static uint64_t media_sent(const struct th_stats *stats)
{
    return stats->counters[TH_COUNT_TX_PACKETS] - stats->counters[TH_COUNT_RTCP_SENT] -
           stats->counters[TH_COUNT_PROBES_SENT];
}

static uint64_t media_bytes(const struct relay_state *state)
{
    uint64_t bytes = 0;
    for (unsigned worker = 0; worker < state->workload->workers; worker++)
        bytes += state->loads[worker].traffic->relayed_bytes;
    return bytes * workload_fanout(state->workload);
}

static void check(struct relay_state *state, const struct th_stats *stats, bool has_checksums)
{
    for (unsigned i = 0; i < TH_DROP_COUNT; i++) {
        if (stats->drops[i])
            die("%s: the relay dropped %" PRIu64 " packets as %s", state->workload->name,
                stats->drops[i], th_drop_info[i].name);
    }
    uint64_t expected = 0;
    for (unsigned worker = 0; worker < state->workload->workers; worker++) {
        expected += state->loads[worker].traffic->sent * workload_fanout(state->workload);
        struct nic_output *output = nic_output(worker);
        while (output->sample_count)
            state->checked += frame_check(state->workload, &output->samples[--output->sample_count],
                                          has_checksums);
    }
    if (media_sent(stats) != expected)
        die("%s: the relay sent %" PRIu64 " packets of %" PRIu64, state->workload->name,
            media_sent(stats), expected);
}

static void run(struct engine *engine, uint64_t ns, struct slice *slice)
{
    const struct relay *relay = (struct relay *)engine;
    struct relay_state *state = relay->state;
    unsigned workers = state->workload->workers;
    nic_port(workers)->udp_checksum = !relay->software_checksums;
    struct th_stats before = read_stats(state);
    uint64_t bytes_before = media_bytes(state);

    unsigned lcore = (unsigned)-1;
    for (unsigned worker = 0; worker < workers; worker++)
        state->loads[worker].wanted_ns = ns;
    for (unsigned worker = 1; worker < workers; worker++) {
        lcore = rte_get_next_lcore(lcore, 1, 0);
        rte_eal_remote_launch(run_worker, &state->loads[worker], lcore);
    }
    run_worker(&state->loads[0]);
    rte_eal_mp_wait_lcore();

    struct th_stats after = read_stats(state);
    check(state, &after, relay->software_checksums);
    slice->packets += media_sent(&after) - media_sent(&before);
    slice->bytes += media_bytes(state) - bytes_before;
    for (unsigned worker = 0; worker < workers; worker++)
        slice->ns += state->loads[worker].ns;
}

static void free_relay(struct engine *engine)
{
    struct relay_state *state = ((struct relay *)engine)->state;
    if (state->checked == 0)
        die("%s: no packet was checked", state->workload->name);
    for (unsigned worker = 0; worker < state->workload->workers; worker++)
        traffic_free(state->loads[worker].traffic);
    rooms_close(&state->rooms);
    free(state);
    free(engine);
}

struct engine *relay_engine_new(const struct workload *workload, const char *crypto)
{
    struct relay_state *state = allocate(sizeof(*state));
    state->workload = workload;
    rooms_open(&state->rooms, workload, crypto);
    state->epoch = th_clock();
    for (unsigned worker = 0; worker < workload->workers; worker++)
        state->loads[worker] = (struct worker_load){
            .state = state, .worker = worker, .traffic = traffic_new(workload, worker)};
    uint64_t legs = (uint64_t)workload->rooms * workload->publishers * workload_tracks(workload) *
                    workload_fanout(workload);
    struct relay *relay = allocate(sizeof(*relay));
    *relay = (struct relay){{run, free_relay, legs}, state, false};
    do
        run(&relay->engine, 1, &(struct slice){0});
    while (workload->feedback && traffic_time(state->loads[0].traffic) < FEEDBACK_WARM_UP);
    return &relay->engine;
}

static void free_wrapper(struct engine *engine)
{
    free(engine);
}

struct engine *relay_engine_with_checksums(struct engine *base)
{
    struct relay *relay = allocate(sizeof(*relay));
    *relay = (struct relay){{run, free_wrapper, base->legs}, ((struct relay *)base)->state, true};
    return &relay->engine;
}
