#include "datapath/repair/history.h"

#include "datapath/runtime/prefetch.h"

/* The log is in no cache, so the room for the next full packet of video is fetched in advance. */
#define ENTRY_LINES 24

static size_t whole_lines(size_t len)
{
    return (len + 63) & ~(size_t)63;
}

void th_history_open(struct th_history *history, struct th_opened_packet *packet, uint64_t now)
{
    const struct th_stream *stream = packet->stream;
    /* Under double a publisher's FEC covers the packets as they were on the wire. */
    size_t wire_len =
        stream->traits.has_fec && stream->peer->is_double && packet->wire ? packet->wire_len : 0;
    size_t plain_len = (size_t)packet->header_len + packet->payload_len;
    size_t data_len = plain_len + TH_OHB_MAX + packet->ekt_len + wire_len;
    size_t most = whole_lines(sizeof(struct th_history_entry) + data_len +
                              stream->leg_count * sizeof(struct th_copy));
    if (th_unlikely(most > history->size / 4))
        return;
    uint64_t at = history->head % history->size;
    if (at + most > history->size) {
        history->head += history->size - at;
        at = 0;
    }

    struct th_history_entry *entry = (struct th_history_entry *)(history->log + at);
    uint8_t *data = (uint8_t *)(entry + 1);
    *entry = (struct th_history_entry){
        .position = packet->position,
        .time = now,
        .copies = (struct th_copy *)(data + data_len),
        .original = packet->original,
        .header_len = packet->header_len,
        .payload_len = packet->payload_len,
        .ekt_len = packet->ekt_len,
        .wire_len = (uint16_t)wire_len,
    };
    if (packet->ids)
        entry->ids = *packet->ids;
    memcpy(data, packet->plain, plain_len);
    data += plain_len + TH_OHB_MAX;
    if (packet->ekt_len)
        memcpy(data, packet->ekt, packet->ekt_len);
    if (wire_len)
        memcpy(data + packet->ekt_len, packet->wire, wire_len);
    stream->setup.repair->entries[packet->position % TH_REPLAY_WINDOW] = history->head;
    packet->entry = entry;
}

void th_history_close(struct th_history *history, const struct th_history_entry *entry)
{
    const uint8_t *end = (const uint8_t *)(entry->copies + entry->copy_count);
    history->head += whole_lines((size_t)(end - (const uint8_t *)entry));
    th_prefetch_lines(history->log + history->head % history->size, ENTRY_LINES);
}

bool th_history_find(struct th_history *history, struct th_stream *stream, uint64_t position,
                     uint64_t now, struct th_opened_packet *packet)
{
    /* For an older position, the numbering cannot tell whether the packet would still be the same.
     */
    if (!stream->setup.repair || stream->window.next - position - 1 >= TH_REPLAY_WINDOW)
        return false;
    uint64_t at = stream->setup.repair->entries[position % TH_REPLAY_WINDOW];
    if (at == 0 || history->head - at > history->size)
        return false;
    struct th_history_entry *entry = (struct th_history_entry *)(history->log + at % history->size);
    if (entry->position != position || now - entry->time > TH_HISTORY_AGE)
        return false;

    uint8_t *plain = (uint8_t *)(entry + 1);
    const uint8_t *ekt = plain + entry->header_len + entry->payload_len + TH_OHB_MAX;
    *packet = (struct th_opened_packet){
        .stream = stream,
        .plain = plain,
        .position = position,
        .original = entry->original,
        .header_len = entry->header_len,
        .payload_len = entry->payload_len,
        .wire_len = entry->wire_len,
        .ekt_len = entry->ekt_len,
        .wire = ekt + entry->ekt_len,
        .ekt = ekt,
        .entry = entry,
        .ids = &entry->ids,
    };
    return true;
}

struct th_copy *th_history_copy(const struct th_history_entry *entry, uint32_t serial)
{
    uint32_t low = 0;
    uint32_t high = entry->copy_count;
    while (low < high) {
        uint32_t middle = (low + high) / 2;
        if (entry->copies[middle].serial == serial)
            return &entry->copies[middle];
        if (entry->copies[middle].serial < serial)
            low = middle + 1;
        else
            high = middle;
    }
    return NULL;
}
