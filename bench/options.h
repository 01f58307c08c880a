/* The benchmark's command line. */
#pragma once

#include "workload.h"

#define WORKLOADS_MAX 8

struct options {
    bool json;
    bool quick;
    bool extras;    /* software checksums and meeting-feedback too */
    bool baselines; /* libsrtp */
    const char *crypto;
    unsigned count;
    struct workload chosen[WORKLOADS_MAX];
};

/* Ends the program on --help and on a mistake. */
void options_parse(struct options *options, int argc, char **argv);
