#include "congestion/timeline.h"

static bool is_kept(const struct th_timeline *timeline, int64_t number)
{
    return number >= 0 && number <= timeline->newest && number > timeline->newest - TH_SLOTS;
}

void th_timeline_advance(struct th_timeline *timeline, uint64_t now)
{
    int64_t number = (int64_t)(now / TH_SLOT);
    for (int64_t n = th_most(timeline->newest, number - TH_SLOTS) + 1; n <= number; n++)
        timeline->slots[n % TH_SLOTS] = (struct th_slot){0};
    timeline->newest = th_most(timeline->newest, number);
}

bool th_timeline_ack(struct th_timeline *timeline, const struct th_ack *ack)
{
    int64_t number = (int64_t)(ack->sent / TH_SLOT);
    if (!is_kept(timeline, number))
        return false;

    /* Feedback was lost, so the last packet that is known may not be the last of its slot. */
    if (ack->number != timeline->next_number && number > timeline->acked &&
        is_kept(timeline, timeline->acked))
        timeline->slots[timeline->acked % TH_SLOTS].received = 0;
    timeline->next_number = ack->number + 1;
    timeline->acked = th_most(timeline->acked, number);

    struct th_slot *slot = &timeline->slots[(uint64_t)number % TH_SLOTS];
    if (!ack->received) {
        slot->lost += slot->lost < UINT16_MAX;
        slot->lost_bytes += ack->size;
        return true;
    }
    uint32_t delay = (uint32_t)ack->arrival - (uint32_t)ack->sent;
    if (!slot->received || (int32_t)(delay - slot->delay) < 0)
        slot->delay = delay;
    slot->arrival = (uint32_t)ack->arrival;
    slot->received += slot->received < UINT16_MAX;
    return true;
}

const struct th_slot *th_timeline_slot(const struct th_timeline *timeline, int64_t number)
{
    static const struct th_slot empty;
    return is_kept(timeline, number) ? &timeline->slots[number % TH_SLOTS] : &empty;
}

struct th_window th_timeline_window(const struct th_timeline *timeline, int64_t from, int64_t to)
{
    struct th_window window = {0};
    const struct th_slot *first = NULL;
    int64_t sent = 0;
    int64_t passed = 0; /* since the first slot's last packet */
    int64_t delivered = 0;

    from = th_most(from, timeline->newest - TH_SLOTS + 1);
    for (int64_t n = from; n <= to; n++) {
        const struct th_slot *slot = th_timeline_slot(timeline, n);
        if (n > from) {
            sent += slot->bytes;
            window.packets += slot->received + slot->lost;
            window.lost += slot->lost;
        }
        if (first)
            passed += th_most((int64_t)slot->bytes - slot->lost_bytes, 0);
        if (!slot->received)
            continue;
        if (!first || (int32_t)(slot->delay - window.least_delay) < 0)
            window.least_delay = slot->delay;
        if (!first)
            first = slot;
        window.samples++;
        window.duration = (int32_t)(slot->arrival - first->arrival);
        window.rise = (int32_t)(slot->delay - first->delay);
        delivered = passed;
    }
    window.sent = th_rate_of(sent, (to - from) * TH_SLOT);
    if (window.duration >= TH_SLOT)
        window.delivered = th_rate_of(delivered, window.duration);
    return window;
}
