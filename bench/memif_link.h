/*
 * The server's end of a memif link (version 2.0), with one ring each way. DPDK's own server copies
 * every frame, which makes it slower than the relay. This one leaves frames where they are.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A zero-copy client has one region for its rings and one for its buffers. */
#define MEMIF_REGIONS 2

struct memif_descriptor {
    uint16_t flags;
    uint16_t region;
    uint32_t len;
    uint32_t offset;
    uint32_t metadata;
};

/* The client moves `head` past the buffers that it offers, and the server moves `tail` after it. */
struct memif_shared_ring {
    uint32_t cookie;
    uint16_t flags;
    _Atomic uint16_t head;
    _Alignas(64) _Atomic uint16_t tail;
    _Alignas(64) struct memif_descriptor descriptors[];
};

struct memif_ring {
    struct memif_shared_ring *shared;
    uint16_t mask;
    uint16_t tail;
};

struct memif_link {
    int fd;
    struct {
        uint8_t *base;
        size_t size;
    } regions[MEMIF_REGIONS];
    struct memif_ring to_client;
    struct memif_ring from_client;
};

int memif_listen(const char *path);
/* Takes the connection that waits on `listener`, and closes that. False if the handshake fails. */
bool memif_accept(struct memif_link *link, int listener);
void memif_close(struct memif_link *link);

/* The buffers that are the server's now: empty ones to the client, and frames from it. */
static inline unsigned memif_available(const struct memif_ring *ring)
{
    /* Acquire: the descriptors and frames before `head` are written. */
    return (uint16_t)(atomic_load_explicit(&ring->shared->head, memory_order_acquire) - ring->tail);
}

static inline struct memif_descriptor *memif_slot(const struct memif_ring *ring, unsigned ahead)
{
    return &ring->shared->descriptors[(ring->tail + ahead) & ring->mask];
}

/* Ends the program unless the buffer lies within its region. */
uint8_t *memif_buffer(const struct memif_link *link, const struct memif_descriptor *descriptor);

static inline void memif_advance(struct memif_ring *ring, unsigned count)
{
    ring->tail = (uint16_t)(ring->tail + count);
    /* Release: the server is done with the buffers before `tail`. */
    if (count)
        atomic_store_explicit(&ring->shared->tail, ring->tail, memory_order_release);
}
