/* An engine is one way of relaying a workload. The benchmark times it in short slices. */
#pragma once

#include "srtp/layer.h"
#include "workload.h"

/* Media packets sent, their UDP payload, and the time that the engine itself took. */
struct slice {
    uint64_t packets;
    uint64_t bytes;
    uint64_t ns;
};

/* Zero for an engine that did not run. */
struct result {
    double pps;
    double gbps;
    /* Only twinhop-memif has these. */
    double loss;
    double p50_us;
    double p99_us;
    bool generator_limited;
};

struct engine {
    /* Fills in a zeroed `slice` of at least `ns`. With several workers it is their sum. */
    void (*run)(struct engine *, uint64_t ns, struct slice *slice);
    /* An engine has this in place of `run` if it does its own warming up and timing. */
    struct result (*measure)(struct engine *, uint64_t ns);
    void (*free)(struct engine *);
    uint64_t legs; /* how many packets it must send to touch all of its state once */
};

struct result engine_measure(struct engine *engine, uint64_t ns);
struct result slice_rates(const struct slice *slice);

/* A new engine is warmed up. If it cannot be made, or fails later, the program ends. */
struct engine *relay_engine_new(const struct workload *workload, const char *crypto);
struct engine *floor_engine_new(const struct workload *workload, const char *crypto);
/* Runs the relay of `base` with no checksum offload. It must be freed before `base`. */
struct engine *relay_engine_with_checksums(struct engine *base);
/* Frames reach its workers by their senders' addresses, whichever worker has their room. */
#define HANDOVER_WORKERS 2
struct engine *relay_engine_with_handover(const struct workload *workload, const char *crypto);

/*
 * NSS takes many minutes to set up the keys of 50,000 peers, so the baselines get only as many
 * rooms as hold this many. That is to their advantage.
 */
#define LIBSRTP_PEERS_MAX 1001

/* So many frames may be due at once, which memif's default ring of 1,024 holds. */
#define MEMIF_FANOUT_MAX 1000

/* Makes engines for a process of their own and returns their number, or 0 after saying why not. */
#define FORKED_ENGINES_MAX 2
typedef unsigned engines_fn(struct engine **engines, const struct workload *workload,
                            const char *crypto);
engines_fn libsrtp_engines_new; /* in memory, and with sockets */
engines_fn memif_engines_new;
/* Call it before DPDK or libsrtp is started. Freeing the first engine ends the process. */
unsigned engines_fork(struct engine **engines, engines_fn *make, const struct workload *workload,
                      const char *crypto);

_Noreturn void die(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* Returns zeroed memory that is aligned to a cache line. */
void *allocate(size_t size);
uint64_t now_ns(void);
struct th_crypto *new_crypto(const char *driver);
void init_layer(struct th_layer *layer, struct th_crypto *crypto, const struct workload *workload,
                unsigned peer, enum direction direction);
