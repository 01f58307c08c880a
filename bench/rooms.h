/* Puts a workload's rooms into a relay as the API would, through the validator and the state. */
#pragma once

#include "control/registry/registry.h"
#include "directory.h"
#include "workload.h"

#define HISTORY_MIB 64 /* the daemon's default */

struct rooms {
    char directory[PATH_MAX];
    struct th_state *state;
    struct th_datapath *datapath;
    struct th_link *link;
    struct th_registry *registry;
};

void rooms_open(struct rooms *rooms, const struct workload *workload, const char *crypto,
                unsigned workers);
/* Also removes the state directory. */
void rooms_close(struct rooms *rooms);

/* The same rooms, as the `rooms` of a configuration file. */
json_t *rooms_json(const struct workload *workload);
