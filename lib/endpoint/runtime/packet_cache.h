/* The latest packets of one stream, by index. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define TH_PACKET_CACHE_LEN 1024

struct th_cached_packet {
    uint64_t index;
    size_t len;
    uint8_t data[];
};

/* A zeroed cache is empty. */
struct th_packet_cache {
    bool used;
    struct th_cached_packet *slots[TH_PACKET_CACHE_LEN];
};

/* If memory runs out, the packet is not kept. */
void th_packet_cache_put(struct th_packet_cache *cache, uint64_t index, const uint8_t *data,
                         size_t len);
const struct th_cached_packet *th_packet_cache_get(const struct th_packet_cache *cache,
                                                   uint64_t index);
void th_packet_cache_clear(struct th_packet_cache *cache);
