#include "drive.h"

#include <rte_jhash.h>
#include <rte_launch.h>

#include "cpus.h"
#include "engine.h"
#include "nic.h"

/* The most frames that one batch of input may cause. This keeps a broadcast's slices short. */
#define OUTPUT_MAX 16384
/* Frames that arrive for each worker between two timed stretches. */
#define BATCH_MAX 128U
/* Workers that share a batch wait for each other at its end, so theirs is longer. */
#define SHARED_BATCH_MAX 768U
#define STOP UINT64_MAX

/* What the threads of one run share. */
struct run {
    const struct drive *drive;
    unsigned workers;
    uint64_t wanted_ns;
    _Atomic uint64_t total_ns;
    /* These count from the start of the run, the last two for all workers together. */
    alignas(64) _Atomic uint64_t batches;
    alignas(64) _Atomic uint64_t queues_emptied;
    alignas(64) _Atomic uint64_t workers_done;
};

static unsigned batch_size(const struct traffic *traffic, unsigned most)
{
    return RTE_MIN(OUTPUT_MAX / workload_fanout(traffic->workload) + 1, most);
}

static bool wants_more(const struct run *run, const struct traffic *traffic, uint64_t ns)
{
    return ns < run->wanted_ns || traffic->sent < traffic_streams(traffic);
}

/* Each frame goes to one of `queues` queues from `first` on, by a hash of its sender as in RSS. */
static void arrive(struct traffic *traffic, unsigned count, unsigned first, unsigned queues)
{
    const struct th_local *local = &nic_port()->local;
    for (unsigned i = 0; i < count; i++) {
        struct frame frame;
        frame.len = frame_next(traffic, local, frame.bytes);
        uint32_t source = th_load32(frame.bytes + TH_ETHER_LEN + 12);
        nic_arrive(first + (queues > 1 ? rte_jhash_1word(source, 0) % queues : 0), &frame);
    }
    nic_finish_arrivals();
}

static void deliver(struct traffic *traffic, unsigned queue)
{
    struct nic_output *output = nic_output(queue);
    uint64_t now = traffic_time(traffic);
    for (unsigned i = 0; i < output->receiver_count; i++)
        traffic_deliver(traffic, peer_at(output->receivers[i]), now);
    output->receiver_count = 0;
}

static void run_apart(struct run *run, unsigned worker)
{
    const struct drive *drive = run->drive;
    struct traffic *traffic = drive->traffics[worker];
    unsigned batch = batch_size(traffic, BATCH_MAX);
    uint64_t ns = 0;
    while (wants_more(run, traffic, ns)) {
        arrive(traffic, batch, worker, 1);
        uint64_t time = drive->epoch + traffic_time(traffic);
        /* The daemon reads the clock after every turn, so this does too. */
        uint64_t start = now_ns();
        uint64_t end = start;
        for (unsigned done = 0; done < batch; end = now_ns())
            done += th_datapath_poll(drive->datapath, worker, time);
        ns += end - start;
        deliver(traffic, worker);
    }
    run->total_ns += ns;
}

/* A worker is done when no queue has a frame left, and it has taken all that was handed over. */
static void share_batch(struct run *run, unsigned worker, uint64_t batch)
{
    const struct drive *drive = run->drive;
    uint64_t time = drive->epoch + traffic_time(drive->traffics[0]);
    while (th_datapath_poll(drive->datapath, worker, time))
        now_ns();
    run->queues_emptied++;
    for (bool last = false; !last; now_ns()) {
        last = run->queues_emptied == batch * run->workers;
        last &= th_datapath_poll(drive->datapath, worker, time) == 0;
    }
    run->workers_done++;
}

/* A batch lasts for every worker until the last one is done, so idle waiting counts. */
static void lead(struct run *run)
{
    struct traffic *traffic = run->drive->traffics[0];
    uint64_t ns = 0;
    while (wants_more(run, traffic, ns)) {
        arrive(traffic, run->workers * batch_size(traffic, SHARED_BATCH_MAX), 0, run->workers);
        uint64_t start = now_ns();
        uint64_t batch = ++run->batches;
        share_batch(run, 0, batch);
        while (run->workers_done != batch * run->workers)
            rte_pause();
        ns += now_ns() - start;
        for (unsigned worker = 0; worker < run->workers; worker++)
            deliver(traffic, worker);
    }
    run->batches = STOP;
    run->total_ns = ns * run->workers;
}

static void follow(struct run *run, unsigned worker)
{
    for (uint64_t done = 0, batch; (batch = run->batches) != STOP;) {
        if (batch == done)
            rte_pause();
        else
            share_batch(run, worker, done = batch);
    }
}

/* Worker N runs on lcore N. */
static int run_worker(void *argument)
{
    struct run *run = argument;
    unsigned worker = rte_lcore_id();
    if (worker)
        cpus_pin(worker);
    if (run->drive->traffic_count == run->workers)
        run_apart(run, worker);
    else if (worker)
        follow(run, worker);
    else
        lead(run);
    return 0;
}

uint64_t drive_run(const struct drive *drive, uint64_t ns)
{
    struct run run = {drive, th_datapath_workers(drive->datapath), ns, .total_ns = 0};
    for (unsigned worker = 0; worker < run.workers; worker++)
        nic_output(worker)->logs_receivers = drive->traffics[0]->workload->feedback;
    for (unsigned worker = 1; worker < run.workers; worker++)
        rte_eal_remote_launch(run_worker, &run, worker);
    run_worker(&run);
    rte_eal_mp_wait_lcore();
    return run.total_ns;
}
