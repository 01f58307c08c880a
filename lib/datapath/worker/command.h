/* How the control core changes a worker's tables: it pushes a command over the worker's ring. */
#pragma once

#include "datapath/worker/worker.h"

struct th_command {
    void (*run)(struct th_worker *, void *argument);
    void *argument;
    uint64_t ticket;
};

/*
 * Has the worker call `run` between two bursts, and waits for that. `run` must not allocate, block
 * or fail. Returns 0; or -ETIMEDOUT if the worker has stalled, and then `run` is never called.
 */
int th_datapath_call(struct th_datapath *datapath, unsigned worker,
                     void (*run)(struct th_worker *, void *), void *argument);

/* Whether a call has timed out, and the worker has not had a turn since. */
bool th_datapath_is_stalled(const struct th_datapath *datapath, unsigned worker);

/* Routes that were unlinked before this call may be freed once its result has passed. */
uint64_t th_datapath_begin_grace(struct th_datapath *datapath);
bool th_datapath_grace_passed(const struct th_datapath *datapath, uint64_t epoch);

/* The worker's side. */
unsigned th_commands_run(struct th_worker *worker);
