/* The engines that run the daemon's own workers on the in-memory port, and check all they send. */
#include <stdlib.h>

#include "datapath/runtime/timer.h"
#include "drive.h"
#include "engine.h"
#include "nic.h"
#include "rooms.h"

/* By then the history has been written all through, and every peer's estimate has settled. */
#define FEEDBACK_WARM_UP (2 * TH_SECOND)

struct relay_state {
    struct workload workload;
    struct rooms rooms;
    struct drive drive;
    uint64_t checked;
};

struct relay {
    struct engine engine;
    struct relay_state *state;
    bool software_checksums;
};

/* The media that the relay should have sent so far. */
static struct slice expected(const struct relay_state *state)
{
    struct slice total = {0};
    for (unsigned i = 0; i < state->drive.traffic_count; i++) {
        const struct traffic *traffic = state->drive.traffics[i];
        total.packets += traffic->sent * workload_fanout(&state->workload);
        total.bytes += traffic->relayed_bytes * workload_fanout(&state->workload);
    }
    return total;
}

static void check(struct relay_state *state, bool has_checksums)
{
    const struct workload *workload = &state->workload;
    struct th_stats stats = {0};
    for (unsigned worker = 0; worker < th_datapath_workers(state->rooms.datapath); worker++) {
        th_datapath_add_stats(state->rooms.datapath, worker, &stats);
        struct nic_output *output = nic_output(worker);
        while (output->sample_count)
            state->checked +=
                frame_check(workload, &output->samples[--output->sample_count], has_checksums);
    }
    for (unsigned i = 0; i < TH_DROP_COUNT; i++) {
        if (stats.drops[i])
            die("%s: the relay dropped %" PRIu64 " packets as %s", workload->name, stats.drops[i],
                th_drop_info[i].name);
    }
    uint64_t media = stats.counters[TH_COUNT_TX_PACKETS] - stats.counters[TH_COUNT_RTCP_SENT] -
                     stats.counters[TH_COUNT_PROBES_SENT];
    if (media != expected(state).packets)
        die("%s: the relay sent %" PRIu64 " packets of %" PRIu64, workload->name, media,
            expected(state).packets);
}

static void run(struct engine *engine, uint64_t ns, struct slice *slice)
{
    const struct relay *relay = (struct relay *)engine;
    struct relay_state *state = relay->state;
    nic_port()->udp_checksum = !relay->software_checksums;
    struct slice before = expected(state);
    slice->ns = drive_run(&state->drive, ns);
    check(state, relay->software_checksums);
    slice->packets = expected(state).packets - before.packets;
    slice->bytes = expected(state).bytes - before.bytes;
}

static void free_relay(struct engine *engine)
{
    struct relay_state *state = ((struct relay *)engine)->state;
    if (state->checked == 0)
        die("%s: no packet was checked", state->workload.name);
    for (unsigned i = 0; i < state->drive.traffic_count; i++)
        traffic_free(state->drive.traffics[i]);
    rooms_close(&state->rooms);
    free(state);
    free(engine);
}

static struct engine *new_engine(struct workload workload, const char *crypto, unsigned workers)
{
    struct relay_state *state = allocate(sizeof(*state));
    state->workload = workload;
    rooms_open(&state->rooms, &workload, crypto, workers);
    state->drive = (struct drive){state->rooms.datapath, th_clock(), workload.workers, {0}};
    for (unsigned i = 0; i < workload.workers; i++)
        state->drive.traffics[i] = traffic_new(&state->workload, i);
    uint64_t legs = (uint64_t)workload.rooms * workload.publishers * workload_tracks(&workload) *
                    workload_fanout(&workload);
    struct relay *relay = allocate(sizeof(*relay));
    *relay = (struct relay){{.run = run, .free = free_relay, .legs = legs}, state, false};
    run(&relay->engine, 1, &(struct slice){0});
    while (workload.feedback && traffic_time(state->drive.traffics[0]) < FEEDBACK_WARM_UP)
        run(&relay->engine, 1000 * TH_MS, &(struct slice){0});
    return &relay->engine;
}

struct engine *relay_engine_new(const struct workload *workload, const char *crypto)
{
    return new_engine(*workload, crypto, workload->workers);
}

struct engine *relay_engine_with_handover(const struct workload *workload, const char *crypto)
{
    struct workload undivided = *workload;
    undivided.workers = 1;
    return new_engine(undivided, crypto, HANDOVER_WORKERS);
}

static void free_wrapper(struct engine *engine)
{
    free(engine);
}

struct engine *relay_engine_with_checksums(struct engine *base)
{
    struct relay *relay = allocate(sizeof(*relay));
    *relay = *(struct relay *)base;
    relay->engine.free = free_wrapper;
    relay->software_checksums = true;
    return &relay->engine;
}
