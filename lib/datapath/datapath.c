/* Making, starting and ending the workers. */
#include "datapath/datapath.h"

#include <errno.h>
#include <rte_launch.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/random.h>
#include <unistd.h>

#include "datapath/egress/transmit.h"
#include "datapath/runtime/memory.h"
#include "datapath/worker/command.h"
#include "datapath/worker/loop.h"

#define COMMAND_SLOTS 16
#define FRAME_SLOTS 2048
#define EVENT_SLOTS 4096
#define NOTICE_FRAME_SLOTS 512

/* An unnamed ring in ordinary memory, so that their number is not bound by the EAL's zones. */
static struct rte_ring *new_ring(unsigned element_size, unsigned slots, unsigned flags)
{
    ssize_t size = rte_ring_get_memsize_elem(element_size, slots);
    struct rte_ring *ring = size > 0 ? aligned_alloc(RTE_CACHE_LINE_SIZE, (size_t)size) : NULL;
    if (ring && rte_ring_init(ring, "twinhop", slots, flags | RING_F_SC_DEQ) != 0) {
        free(ring);
        return NULL;
    }
    return ring;
}

static void free_frame_ring(struct rte_ring *ring)
{
    void *frame;
    while (ring && rte_ring_sc_dequeue(ring, &frame) == 0)
        rte_pktmbuf_free(frame);
    free(ring);
}

static void free_worker(struct th_worker *worker)
{
    if (!worker)
        return;
    th_transmit_abandon(&worker->egress);
    for (unsigned i = 0; i < worker->ingress.deferred_count; i++)
        rte_pktmbuf_free(worker->ingress.deferred[i].arrival.frame);
    free_frame_ring(worker->mailbox.inbox);
    free_frame_ring(worker->mailbox.outbox);
    free(worker->commands);
    if (worker->mailbox.wake_fd >= 0)
        close(worker->mailbox.wake_fd);
    th_area_free(worker->history.log, worker->history.size);
    th_area_free(worker->egress.paced, sizeof(*worker->egress.paced));
    if (worker->egress.crypto)
        th_crypto_free(worker->egress.crypto);
    th_area_free(worker, sizeof(*worker));
}

/* Gives each stage the parts of the worker that it may use. */
static void connect_stages(struct th_worker *worker, unsigned number, struct th_crypto *crypto)
{
    struct th_datapath *datapath = worker->datapath;
    struct th_runtime *runtime = &worker->runtime;
    runtime->now = th_clock();
    runtime->wheel.tick = runtime->now / TH_MS;
    runtime->notices = &datapath->notices;
    runtime->turns = &datapath->turns;

    struct th_egress *egress = &worker->egress;
    egress->runtime = runtime;
    egress->port = datapath->port;
    egress->crypto = crypto;
    egress->queue = number % datapath->port->queues;
    egress->sender = worker->has_queue ? NULL : datapath->mailboxes[egress->queue];
    egress->cname = datapath->cname;
    th_batch_init(&egress->seals, crypto);
    th_batch_init(&egress->single, crypto);

    struct th_ingress *ingress = &worker->ingress;
    ingress->runtime = runtime;
    ingress->egress = egress;
    ingress->history = &worker->history;
    ingress->port = datapath->port;
    ingress->routes = datapath->routes;
    ingress->crypto = crypto;
    ingress->mailboxes = datapath->mailboxes;
    ingress->worker = number;
    th_batch_init(&ingress->opens, crypto);
    th_batch_init(&ingress->single, crypto);
}

static bool add_worker(struct th_datapath *datapath, const struct th_datapath_config *config,
                       const char **reason)
{
    struct th_worker *worker = th_area_new(sizeof(*worker));
    if (!worker)
        return false;
    struct th_mailbox *mailbox = &worker->mailbox;
    unsigned number = datapath->worker_count++;
    datapath->workers[number] = worker;
    datapath->mailboxes[number] = mailbox;
    worker->datapath = datapath;
    worker->has_queue = number < datapath->port->queues;
    mailbox->wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    mailbox->sleeps_on_port = datapath->port->wait_fd(datapath->port, 0) >= 0;

    struct th_crypto *crypto = th_crypto_new(config->crypto, reason);
    if (!crypto)
        return false;
    /* Best effort: an engine that is not isolated is slower, and just as right. */
    if (config->workers > 1)
        th_crypto_isolate(crypto);
    connect_stages(worker, number, crypto);

    /* Its pages are taken only as streams with a history fill them. */
    worker->history.size = (uint64_t)RTE_MAX(config->history_mib, 1U) << 20;
    worker->history.head = worker->history.size;
    worker->history.log = th_area_new(worker->history.size);
    worker->egress.paced = th_area_new(sizeof(*worker->egress.paced));

    worker->commands = new_ring(sizeof(struct th_command), COMMAND_SLOTS, RING_F_SP_ENQ);
    worker->mailbox.inbox = new_ring(sizeof(void *), FRAME_SLOTS, 0);
    worker->mailbox.outbox = new_ring(sizeof(void *), FRAME_SLOTS, 0);
    return worker->history.log && worker->egress.paced && worker->commands &&
           worker->mailbox.inbox && worker->mailbox.outbox && worker->mailbox.wake_fd >= 0;
}

static bool fill(struct th_datapath *datapath, const struct th_datapath_config *config,
                 const char **reason)
{
    datapath->port = config->port;
    datapath->busy_poll = config->busy_poll;
    datapath->notices.wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    datapath->routes = th_area_new(sizeof(*datapath->routes));
    datapath->crypto = th_crypto_new(config->crypto, reason);
    if (datapath->notices.wake_fd < 0 || !datapath->routes || !datapath->crypto)
        return false;

    uint64_t *seeds = datapath->routes->seeds;
    if (getentropy(seeds, sizeof(datapath->routes->seeds)) != 0 ||
        getentropy(&datapath->cname, sizeof(datapath->cname)) != 0) {
        *reason = "the kernel gives no random numbers";
        return false;
    }
    for (size_t i = 0; i < RTE_DIM(datapath->routes->seeds); i++)
        seeds[i] |= 1;

    for (unsigned queue = 0; queue < TH_QUEUES; queue++) {
        unsigned slots = queue == TH_QUEUE_EVENTS ? EVENT_SLOTS : NOTICE_FRAME_SLOTS;
        datapath->notices.rings[queue] = new_ring(sizeof(struct th_queued_notice), slots, 0);
        if (!datapath->notices.rings[queue])
            return false;
    }
    while (datapath->worker_count < config->workers) {
        if (!add_worker(datapath, config, reason))
            return false;
    }
    return true;
}

int th_datapath_new(struct th_datapath **datapath, const struct th_datapath_config *config,
                    char *error, size_t error_size)
{
    if (config->workers < 1 || config->workers > TH_WORKERS_MAX) {
        snprintf(error, error_size, "the number of workers must be 1 to %d", TH_WORKERS_MAX);
        return -EINVAL;
    }
    const char *reason = "there is not enough memory or file descriptors for the workers";
    *datapath = aligned_alloc(alignof(struct th_datapath), sizeof(**datapath));
    if (*datapath) {
        memset(*datapath, 0, sizeof(**datapath));
        if (fill(*datapath, config, &reason))
            return 0;
    }
    snprintf(error, error_size, "%s", reason);
    th_datapath_free(*datapath);
    *datapath = NULL;
    return -ENOMEM;
}

int th_datapath_start(struct th_datapath *datapath)
{
    if (rte_lcore_count() <= datapath->worker_count)
        return -EINVAL;
    datapath->started = true;
    unsigned lcore = (unsigned)-1;
    for (unsigned i = 0; i < datapath->worker_count; i++) {
        lcore = rte_get_next_lcore(lcore, 1, 0);
        int result = rte_eal_remote_launch(th_worker_main, datapath->workers[i], lcore);
        if (result != 0) {
            th_datapath_stop(datapath);
            return result;
        }
    }
    return 0;
}

void th_datapath_stop(struct th_datapath *datapath)
{
    if (!datapath->started)
        return;
    atomic_store(&datapath->stopping, true);
    for (unsigned i = 0; i < datapath->worker_count; i++)
        th_mailbox_wake(datapath->mailboxes[i]);
    rte_eal_mp_wait_lcore();
    datapath->started = false;
}

void th_datapath_free(struct th_datapath *datapath)
{
    if (!datapath)
        return;
    th_datapath_stop(datapath);
    for (unsigned i = 0; i < datapath->worker_count; i++)
        free_worker(datapath->workers[i]);
    for (unsigned queue = 0; queue < TH_QUEUES; queue++) {
        struct rte_ring *ring = datapath->notices.rings[queue];
        struct th_queued_notice queued;
        while (ring && rte_ring_sc_dequeue_elem(ring, &queued, sizeof(queued)) == 0)
            rte_pktmbuf_free(queued.frame);
        free(ring);
    }
    if (datapath->notices.wake_fd >= 0)
        close(datapath->notices.wake_fd);
    if (datapath->crypto)
        th_crypto_free(datapath->crypto);
    th_area_free(datapath->routes, sizeof(*datapath->routes));
    free(datapath);
}

unsigned th_datapath_poll(struct th_datapath *datapath, unsigned worker, uint64_t now)
{
    return th_worker_turn(datapath->workers[worker], now);
}

struct th_crypto *th_datapath_crypto(const struct th_datapath *datapath)
{
    return datapath->crypto;
}

unsigned th_datapath_workers(const struct th_datapath *datapath)
{
    return datapath->worker_count;
}

void th_datapath_add_stats(const struct th_datapath *datapath, unsigned worker,
                           struct th_stats *stats)
{
    const struct th_worker *source = datapath->workers[worker];
    for (unsigned i = 0; i < TH_COUNTER_COUNT; i++)
        stats->counters[i] += th_stat_read(&source->runtime.counters[i]);
    for (unsigned i = 0; i < TH_DROP_COUNT; i++)
        stats->drops[i] += th_stat_read(&source->runtime.drops[i]);
    if (worker == 0)
        stats->counters[TH_COUNT_TX_ATTEMPTS] += datapath->injected;
    stats->busy_ns += 1000 * th_stat_read(&source->busy_us);
}
