/* Puts traffic on the in-memory port, and times the workers' loop as it forwards that. */
#pragma once

#include "datapath/datapath.h"
#include "traffic.h"

struct drive {
    struct th_datapath *datapath;
    uint64_t epoch; /* where the workers' clock starts; it then follows the traffic */
    /* One for each worker, with its own rooms. If there are more workers, one has every room. */
    unsigned traffic_count;
    struct traffic *traffics[TH_WORKERS_MAX];
};

/* Runs each worker for at least `ns`, and returns the sum of their times. */
uint64_t drive_run(const struct drive *drive, uint64_t ns);
