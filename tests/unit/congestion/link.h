/* A simulated network: a bottleneck that flows share, then a delay for each. Times are in µs. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MS INT64_C(1000)
#define SECOND INT64_C(1000000)

struct packet {
    struct packet *next;
    struct pipe *pipe; /* where it goes after the bottleneck */
    int64_t at;        /* when it entered the bottleneck, and then when it leaves the pipe */
    size_t size;       /* on the wire */
    size_t len;
    uint8_t data[];
};

struct fifo {
    struct packet *first;
    struct packet *last;
};

/* One flow's way behind the bottleneck. It keeps the order of packets. */
struct pipe {
    struct fifo packets;
    int64_t delay;
    int64_t jitter; /* each packet takes up to this much longer */
    unsigned offered;
    unsigned dropped; /* by the full bottleneck */
};

/* Drop-tail, and with a `burst` what `tc tbf` is. */
struct link {
    struct fifo packets;
    int64_t rate;
    int64_t buffer; /* as a time at that rate */
    int64_t burst;  /* bytes */
    double loss;    /* at random, behind the queue */
    size_t queued;
    int64_t free_at; /* when all that has left is paid for */
    int64_t longest; /* wait of a packet since this was last zeroed */
};

/* All of a run's chance comes from these. */
void chance_seed(uint64_t seed);
double chance(void);

void link_send(struct link *link, struct pipe *pipe, const void *data, size_t len, size_t size,
               int64_t now);
void link_run(struct link *link, int64_t now);
/* The caller frees the packet. NULL if none is due. */
struct packet *pipe_take(struct pipe *pipe, int64_t now);
void fifo_clear(struct fifo *fifo);
