/* The latest packets of one stream, by index. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define TH_HISTORY_LEN 1024

struct th_kept_packet {
    uint64_t index;
    size_t len;
    uint8_t data[];
};

/* Zeroed, it is empty. */
struct th_history {
    bool used;
    struct th_kept_packet *slots[TH_HISTORY_LEN];
};

/* Out of memory, the packet is simply not kept. */
void th_history_put(struct th_history *history, uint64_t index, const uint8_t *data, size_t len);
const struct th_kept_packet *th_history_get(const struct th_history *history, uint64_t index);
void th_history_clear(struct th_history *history);
