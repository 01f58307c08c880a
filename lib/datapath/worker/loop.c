#include "datapath/worker/loop.h"

#include <poll.h>
#include <sched.h>
#include <sys/eventfd.h>
#include <sys/prctl.h>
#include <time.h>

#include "datapath/egress/transmit.h"
#include "datapath/ingress/receive.h"
#include "datapath/worker/command.h"

/* An idle worker polls on for this long, then sleeps for as long as it has been idle. */
#define SPIN_US 30
/* Commands come in runs, and waking for each would halve their rate. */
#define COMMAND_LINGER_US 300
/* A port without descriptors cannot end a sleep, so this is the delay that idling may add. */
#define POLLED_SLEEP_MAX_US 200
#define SLEEP_MAX_US (100 * TH_MS)

unsigned th_worker_turn(struct th_worker *worker, uint64_t now)
{
    worker->runtime.now = now;
    /*
     * Acquire: routes unlinked before this epoch began are out of sight from here on. Release: this
     * worker is done with those that it saw in its last turn.
     */
    uint64_t epoch = atomic_load_explicit(&worker->datapath->epoch, memory_order_acquire);
    atomic_store_explicit(&worker->epoch, epoch, memory_order_release);

    if (th_unlikely(now >= worker->runtime.wheel.tick * TH_MS))
        th_wheel_run(&worker->runtime.wheel, now);
    unsigned work = th_receive(&worker->ingress, worker->has_queue);
    if (th_unlikely(!rte_ring_empty(worker->mailbox.outbox)) && worker->has_queue)
        work += th_transmit_outbox(&worker->egress, worker->mailbox.outbox);
    /* Last, so that a change does not overtake the packets that had arrived before it. */
    if (th_unlikely(!rte_ring_empty(worker->commands))) {
        work += th_commands_run(worker);
        worker->last_command = now;
    }
    if (worker->egress.out_count)
        th_transmit_flush(&worker->egress);
    return work;
}

static void sleep_for(struct th_worker *worker, uint64_t us)
{
    struct th_port *port = worker->datapath->port;
    struct pollfd fds[] = {
        {.fd = worker->mailbox.wake_fd, .events = POLLIN},
        {.fd = worker->has_queue ? port->wait_fd(port, worker->ingress.worker) : -1,
         .events = POLLIN},
    };
    atomic_exchange_explicit(&worker->mailbox.asleep, true, memory_order_acq_rel);
    if (rte_ring_empty(worker->commands) && rte_ring_empty(worker->mailbox.inbox) &&
        rte_ring_empty(worker->mailbox.outbox) && !atomic_load(&worker->datapath->stopping)) {
        struct timespec timeout = {.tv_nsec = (long)(us * 1000)};
        eventfd_t ignored;
        if (ppoll(fds, 2, &timeout, NULL) > 0 && fds[0].revents)
            eventfd_read(worker->mailbox.wake_fd, &ignored);
    }
    atomic_exchange_explicit(&worker->mailbox.asleep, false, memory_order_acq_rel);
}

static void rest(struct th_worker *worker, uint64_t idle_us)
{
    const struct th_datapath *datapath = worker->datapath;
    if (!datapath->busy_poll && worker->runtime.now - worker->last_command < COMMAND_LINGER_US) {
        sched_yield();
        return;
    }
    if (datapath->busy_poll || idle_us < SPIN_US) {
        rte_pause();
        return;
    }
    if (worker->runtime.has_notified) {
        worker->runtime.has_notified = false;
        eventfd_write(datapath->notices.wake_fd, 1);
    }
    if (worker->mailbox.sleeps_on_port)
        sleep_for(worker, th_wheel_slack(&worker->runtime.wheel, SLEEP_MAX_US));
    else
        sleep_for(worker, RTE_MIN(idle_us, (uint64_t)POLLED_SLEEP_MAX_US));
}

int th_worker_main(void *argument)
{
    struct th_worker *worker = argument;
    /* The default slack of 50 us is as long as the shortest sleeps. */
    prctl(PR_SET_TIMERSLACK, 5000);

    uint64_t now = th_clock();
    uint64_t last_work = now;
    while (!atomic_load_explicit(&worker->datapath->stopping, memory_order_relaxed)) {
        if (th_worker_turn(worker, now)) {
            last_work = th_clock();
            th_stat_add(&worker->busy_us, last_work - now);
            now = last_work;
        } else {
            rest(worker, now - last_work);
            now = th_clock();
        }
    }
    return 0;
}
