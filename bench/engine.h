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

struct engine {
    /* Fills in a zeroed `slice` of at least `ns`. With several workers it is their sum. */
    void (*run)(struct engine *, uint64_t ns, struct slice *slice);
    void (*free)(struct engine *);
    uint64_t legs; /* how many packets it must send to touch all of its state once */
};

/* A new engine is warmed up. If it cannot be made, or fails later, the program ends. */
struct engine *relay_engine_new(const struct workload *workload, const char *crypto);
struct engine *floor_engine_new(const struct workload *workload, const char *crypto);
/* Runs the relay of `base` with no checksum offload. It must be freed before `base`. */
struct engine *relay_engine_with_checksums(struct engine *base);

/*
 * NSS takes many minutes to set up the keys of 50,000 peers, so the baselines get only as many
 * rooms as hold this many. That is to their advantage.
 */
#define LIBSRTP_PEERS_MAX 1001

/*
 * Makes both libsrtp engines in a child process. Call it before DPDK or libsrtp is started, and
 * free the second engine first.
 */
void libsrtp_engines_fork(const struct workload *workload, struct engine **in_memory,
                          struct engine **with_sockets);
/* The child process calls these. Their engines last until it ends. */
struct engine *libsrtp_engine_new(const struct workload *workload);
struct engine *libsrtp_engine_with_sockets(struct engine *base);

_Noreturn void die(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* Returns zeroed memory that is aligned to a cache line. */
void *allocate(size_t size);
uint64_t now_ns(void);
struct th_crypto *new_crypto(const char *driver);
void init_layer(struct th_layer *layer, struct th_crypto *crypto, const struct workload *workload,
                unsigned peer, enum direction direction);
