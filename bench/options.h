/* The benchmark's command line. */
#pragma once

#include "workload.h"

#define WORKLOADS_MAX 10

enum engine_kind {
    ENGINE_TWINHOP,
    ENGINE_SOFTWARE_CHECKSUMS,
    ENGINE_FLOOR,
    ENGINE_LIBSRTP,
    ENGINE_LIBSRTP_UDP,
    ENGINE_IPSEC_MB, /* the relay on the default driver, when another was chosen */
    ENGINE_VAES,
    ENGINE_2_WORKERS,
    ENGINE_MEMIF,
    ENGINE_KINDS,
};

extern const char *const engine_names[ENGINE_KINDS];

struct options {
    bool json;
    bool quick;
    bool engines_named;
    const char *crypto;
    unsigned count;
    struct workload chosen[WORKLOADS_MAX];
    bool engines[WORKLOADS_MAX][ENGINE_KINDS]; /* those to run on each */
};

/* Ends the program on --help and on a mistake. */
void options_parse(struct options *options, int argc, char **argv);
