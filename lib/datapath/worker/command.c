#include "datapath/worker/command.h"

#include <errno.h>
#include <sched.h>
#include <unistd.h>

#define STALL_US (2 * TH_SECOND)
/* For a worker that has stalled before, so that it does not hold up the other workers' rooms. */
#define STILL_STALLED_US (100 * TH_MS)
#define YIELD_US 500

/*
 * A worker's `ticket` holds the number of the one command that it may run. The worker swaps it for
 * RUNNING, or the control core for IDLE when it gives up, and whoever comes first decides.
 */
#define IDLE 0
#define RUNNING UINT64_MAX

unsigned th_commands_run(struct th_worker *worker)
{
    unsigned count = 0;
    struct th_command command;
    while (rte_ring_sc_dequeue_elem(worker->commands, &command, sizeof(command)) == 0) {
        /* Acquire: all that the control core prepared. Release: all that the command changed. */
        if (atomic_compare_exchange_strong_explicit(&worker->ticket, &command.ticket, RUNNING,
                                                    memory_order_acquire, memory_order_relaxed)) {
            command.run(worker, command.argument);
            atomic_store_explicit(&worker->ticket, IDLE, memory_order_release);
            count++;
        }
    }
    return count;
}

bool th_datapath_is_stalled(const struct th_datapath *datapath, unsigned worker)
{
    /* Between calls, only a command that was given up can be on the ring. */
    return !rte_ring_empty(datapath->workers[worker]->commands);
}

int th_datapath_call(struct th_datapath *datapath, unsigned worker,
                     void (*run)(struct th_worker *, void *), void *argument)
{
    struct th_worker *target = datapath->workers[worker];
    if (!datapath->started) {
        run(target, argument);
        return 0;
    }
    uint64_t patience = th_datapath_is_stalled(datapath, worker) ? STILL_STALLED_US : STALL_US;
    struct th_command command = {run, argument, ++datapath->last_ticket};
    atomic_store_explicit(&target->ticket, command.ticket, memory_order_release);
    /* The ring is full only of commands that were given up, so the worker is still stalled. */
    bool queued = rte_ring_sp_enqueue_elem(target->commands, &command, sizeof(command)) == 0;
    th_mailbox_wake(&target->mailbox);

    uint64_t start = th_clock();
    while (atomic_load_explicit(&target->ticket, memory_order_acquire) != IDLE) {
        uint64_t waited = th_clock() - start;
        uint64_t ticket = command.ticket;
        if ((!queued || waited > patience) &&
            atomic_compare_exchange_strong(&target->ticket, &ticket, IDLE))
            return -ETIMEDOUT;
        if (waited < YIELD_US)
            sched_yield();
        else
            usleep(50);
    }
    return 0;
}

uint64_t th_datapath_begin_grace(struct th_datapath *datapath)
{
    /* Release: a worker that sees the new epoch sees the unlinking too. */
    return atomic_fetch_add_explicit(&datapath->epoch, 1, memory_order_release) + 1;
}

bool th_datapath_grace_passed(const struct th_datapath *datapath, uint64_t epoch)
{
    for (unsigned i = 0; datapath->started && i < datapath->worker_count; i++) {
        if (atomic_load_explicit(&datapath->workers[i]->epoch, memory_order_acquire) < epoch)
            return false;
    }
    return true;
}
