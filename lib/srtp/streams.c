#include "srtp/streams.h"

#include <stdlib.h>
#include <string.h>

/* Gives the slot that holds the SSRC, or else the one where it belongs. */
static bool locate(const struct th_streams *streams, uint32_t ssrc, size_t *at)
{
    size_t low = 0;
    size_t high = streams->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (streams->slots[middle].ssrc < ssrc)
            low = middle + 1;
        else
            high = middle;
    }
    *at = low;
    return low < streams->count && streams->slots[low].ssrc == ssrc;
}

void *th_streams_find(const struct th_streams *streams, uint32_t ssrc)
{
    size_t at = 0;
    return locate(streams, ssrc, &at) ? streams->slots[at].record : NULL;
}

static bool make_room(struct th_streams *streams)
{
    if (streams->count < streams->capacity)
        return true;
    size_t capacity = 2 * streams->capacity + 8;
    struct th_stream_slot *slots = reallocarray(streams->slots, capacity, sizeof(*slots));
    if (!slots)
        return false;
    streams->slots = slots;
    streams->capacity = capacity;
    return true;
}

void *th_streams_get(struct th_streams *streams, uint32_t ssrc)
{
    size_t at = 0;
    if (locate(streams, ssrc, &at))
        return streams->slots[at].record;
    if (streams->count == streams->max || !make_room(streams))
        return NULL;
    void *record = calloc(1, streams->record_size);
    if (!record)
        return NULL;
    struct th_stream_slot *slot = &streams->slots[at];
    memmove(slot + 1, slot, (streams->count++ - at) * sizeof(*slot));
    *slot = (struct th_stream_slot){.ssrc = ssrc, .record = record};
    return record;
}

void th_streams_remove(struct th_streams *streams, uint32_t ssrc)
{
    size_t at = 0;
    if (!locate(streams, ssrc, &at))
        return;
    struct th_stream_slot *slot = &streams->slots[at];
    free(slot->record);
    memmove(slot, slot + 1, (--streams->count - at) * sizeof(*slot));
}

void th_streams_remove_if(struct th_streams *streams,
                          bool (*done)(uint32_t ssrc, void *record, void *context), void *context)
{
    size_t kept = 0;
    for (size_t i = 0; i < streams->count; i++) {
        struct th_stream_slot slot = streams->slots[i];
        if (done(slot.ssrc, slot.record, context))
            free(slot.record);
        else
            streams->slots[kept++] = slot;
    }
    streams->count = kept;
}

void th_streams_clear(struct th_streams *streams)
{
    for (size_t i = 0; i < streams->count; i++)
        free(streams->slots[i].record);
    free(streams->slots);
    streams->slots = NULL;
    streams->count = streams->capacity = 0;
}
