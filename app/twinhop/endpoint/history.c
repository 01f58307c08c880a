#include "history.h"

#include <stdlib.h>
#include <string.h>

void th_history_put(struct th_history *history, uint64_t index, const uint8_t *data, size_t len)
{
    struct th_kept_packet **slot = &history->slots[index % TH_HISTORY_LEN];
    struct th_kept_packet *kept = realloc(*slot, sizeof(*kept) + len);
    if (!kept)
        return;
    kept->index = index;
    kept->len = len;
    memcpy(kept->data, data, len);
    *slot = kept;
    history->used = true;
}

const struct th_kept_packet *th_history_get(const struct th_history *history, uint64_t index)
{
    const struct th_kept_packet *kept = history->slots[index % TH_HISTORY_LEN];
    return kept && kept->index == index ? kept : NULL;
}

void th_history_clear(struct th_history *history)
{
    for (size_t i = 0; history->used && i < TH_HISTORY_LEN; i++) {
        free(history->slots[i]);
        history->slots[i] = NULL;
    }
    history->used = false;
}
