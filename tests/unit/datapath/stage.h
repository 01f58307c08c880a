/*
 * A whole relay in this process: registry, state, tables and two workers, on the wire in memory.
 * The workers take turns on the test's thread and clock, unless they are given threads.
 */
#pragma once

#include "control/registry/registry.h"
#include "datapath/tables/room.h"
#include "datapath/worker/loop.h"
#include "hop.h"
#include "unit.h"

#define WORKERS 2

struct stage {
    struct th_port *port;
    struct th_datapath *datapath;
    struct th_registry *registry;
    uint64_t now;
};

extern struct stage stage;
extern struct th_error fault;

/* unit_run, within the life of the EAL. */
int stage_run(const char *suite, const CU_TestInfo *tests);

/* With one queue, the second worker gets its packets by hand-over and sends through the outbox. */
void stage_open(unsigned queues);
/* The same with a thread for each worker, on the real clock. */
void stage_open_threaded(unsigned queues, bool wakes);
/* Asserts that the counters add up and that every mbuf is back. */
void stage_close(void);
/* The tables are built anew from the state, as a clean stop or kill -9 has left it. */
void stage_restart(bool crash);

/* Gives the workers turns until they have nothing to do. */
void stage_settle(void);
/* Moves the clock on, then settles. */
void stage_advance(uint64_t us);

uint64_t counted(enum th_worker_counter counter);
uint64_t dropped(enum th_drop reason);
uint64_t dropped_in(enum th_drop_stage where);
bool adds_up(void);

/* printf, then parse with ' for ". The caller owns the result. */
json_t *parse(const char *format, ...) __attribute__((format(printf, 1, 2)));
