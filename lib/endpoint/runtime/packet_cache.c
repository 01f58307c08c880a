#include "endpoint/runtime/packet_cache.h"

#include <stdlib.h>
#include <string.h>

void th_packet_cache_put(struct th_packet_cache *cache, uint64_t index, const uint8_t *data,
                         size_t len)
{
    struct th_cached_packet **slot = &cache->slots[index % TH_PACKET_CACHE_LEN];
    struct th_cached_packet *cached = realloc(*slot, sizeof(*cached) + len);
    if (!cached)
        return;
    cached->index = index;
    cached->len = len;
    memcpy(cached->data, data, len);
    *slot = cached;
    cache->used = true;
}

const struct th_cached_packet *th_packet_cache_get(const struct th_packet_cache *cache,
                                                   uint64_t index)
{
    const struct th_cached_packet *cached = cache->slots[index % TH_PACKET_CACHE_LEN];
    return cached && cached->index == index ? cached : NULL;
}

void th_packet_cache_clear(struct th_packet_cache *cache)
{
    for (size_t i = 0; cache->used && i < TH_PACKET_CACHE_LEN; i++) {
        free(cache->slots[i]);
        cache->slots[i] = NULL;
    }
    cache->used = false;
}
