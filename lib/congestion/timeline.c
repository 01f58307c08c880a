#include "congestion/timeline.h"

/* Sizes are summed in this unit, and halved together when a sum nears its limit. */
#define SIZE_UNIT 16
/* A receiver that has stalled reads all that waited within this time. */
#define BUNCH_TIME TH_MSEC(5)
#define BUNCH_SLOTS 10
/* Repairs cannot keep up with more than a quarter. */
#define RANDOM_LOSS_MAX (65536 / 4)

void th_timeline_advance(struct th_timeline *timeline, uint64_t now)
{
    int64_t number = (int64_t)(now / TH_SLOT);
    for (int64_t n = th_most(timeline->newest, number - TH_SLOTS) + 1; n <= number; n++)
        timeline->slots[n % TH_SLOTS] = (struct th_slot){0};
    timeline->newest = th_most(timeline->newest, number);
}

static void mark(struct th_slot *slot, uint32_t delay, uint16_t time)
{
    slot->delay = delay;
    slot->mark_time = time;
    slot->mark_size = slot->received_size;
}

static void make_room(struct th_slot *slot)
{
    if ((slot->received_size | slot->lost_size) > INT16_MAX) {
        slot->received_size /= 2;
        slot->lost_size /= 2;
        slot->mark_size /= 2;
    }
}

static void take_lost(struct th_slot *slot, uint32_t size)
{
    slot->lost += slot->lost < UINT16_MAX;
    slot->lost_size += size / SIZE_UNIT;
}

static void take_received(struct th_timeline *timeline, int64_t number, uint32_t sent,
                          uint32_t size, uint32_t arrival)
{
    struct th_slot *slot = &timeline->slots[(uint64_t)number % TH_SLOTS];
    slot->received_size += size / SIZE_UNIT;
    uint32_t delay = arrival - sent;
    if (!slot->received || (int32_t)(delay - slot->delay) < 0)
        mark(slot, delay, (uint16_t)(sent - (uint64_t)number * TH_SLOT));
    slot->received += slot->received < UINT16_MAX;

    /* Packets that are read together have waited for the receiver, as the last of them shows. */
    if (arrival - timeline->bunch_at > BUNCH_TIME) {
        timeline->bunch_at = arrival;
        timeline->bunch_slot = number;
    }
    for (int64_t n = th_most(timeline->bunch_slot, number - BUNCH_SLOTS); n < number; n++) {
        struct th_slot *earlier = &timeline->slots[(uint64_t)n % TH_SLOTS];
        if (th_timeline_keeps(timeline, n) && (int32_t)(delay - earlier->delay) < 0)
            mark(earlier, delay, TH_SLOT);
    }
}

/*
 * Does the same for the packets from `first` on, as long as they stay in the slot and only add to
 * its sums, as most do. The last bunch began in that slot. Returns the first packet that is left.
 */
static __attribute__((noinline)) size_t add_received(struct th_timeline *timeline, int64_t number,
                                                     struct th_acks acks, size_t first)
{
    struct th_slot *slot = &timeline->slots[(uint64_t)number % TH_SLOTS];
    uint32_t start = (uint32_t)((uint64_t)number * TH_SLOT);
    uint32_t least_delay = slot->delay;
    uint32_t size = slot->received_size;
    uint32_t bunch_at = timeline->bunch_at;
    size_t i = first;
    for (; i < acks.count && acks.sent[i] - start < TH_SLOT && size <= INT16_MAX; i++) {
        uint32_t arrival = (uint32_t)acks.arrivals[i];
        if ((int32_t)(arrival - acks.sent[i] - least_delay) < 0)
            break;
        size += acks.sizes[i] / SIZE_UNIT;
        bunch_at = arrival - bunch_at > BUNCH_TIME ? arrival : bunch_at;
    }
    slot->received_size = (uint16_t)size;
    slot->received = (uint16_t)th_least(slot->received + (int64_t)(i - first), UINT16_MAX);
    timeline->bunch_at = bunch_at;
    return i;
}

bool th_timeline_acks(struct th_timeline *timeline, const struct th_acks *acks, uint64_t now)
{
    bool placed = false;
    for (size_t next = 0; next < acks->count;) {
        size_t i = next++;
        int64_t number = (int64_t)((now - (uint32_t)(now - acks->sent[i])) / TH_SLOT);
        if (!th_timeline_keeps(timeline, number))
            continue;
        placed = true;
        timeline->acked = th_most(timeline->acked, number);
        struct th_slot *slot = &timeline->slots[(uint64_t)number % TH_SLOTS];
        make_room(slot);
        if (!acks->arrivals) {
            take_lost(slot, acks->sizes[i]);
            continue;
        }
        take_received(timeline, number, acks->sent[i], acks->sizes[i], (uint32_t)acks->arrivals[i]);
        if (timeline->bunch_slot == number)
            next = add_received(timeline, number, *acks, next);
    }
    return placed;
}

void th_timeline_learn_loss(struct th_timeline *timeline, int64_t number, int64_t slots)
{
    const struct th_slot *slot = th_timeline_slot(timeline, number);
    int64_t loss = timeline->random_loss;
    if (slot->received || slot->lost)
        loss += (INT64_C(65536) * slot->lost / (slot->received + slot->lost) - loss) / slots;
    timeline->random_loss = th_least(loss, RANDOM_LOSS_MAX);
}

/*
 * Of 1,024. Packets with no number are taken to fare as the others did. Under heavy loss they are
 * mostly retransmissions, which are large and fare worse, so then they are not counted.
 */
static int64_t delivered_share(const struct th_slot *slot)
{
    if (!slot->lost_size)
        return slot->received_size ? 1024 : 0;
    int64_t all = slot->received_size + slot->lost_size;
    if (slot->lost_size > slot->received_size / 2)
        all = th_most(all, slot->bytes / SIZE_UNIT);
    return 1024 * slot->received_size / th_most(all, 1);
}

struct th_window th_timeline_window(const struct th_timeline *timeline, int64_t from, int64_t to)
{
    struct th_window window = {0};
    const struct th_slot *first = NULL;
    int64_t first_bytes = 0;
    int64_t first_time = 0;
    int64_t sent = 0;
    int64_t passed = 0; /* before this slot */
    int64_t delivered = 0;
    int64_t share = 1024;

    from = th_most(from, th_most(timeline->newest - TH_SLOTS + 1, 0));
    th_timeline_prefetch(timeline, from);
    for (int64_t n = from; n <= to; n++) {
        const struct th_slot *slot = th_timeline_slot(timeline, n);
        if (n > from) {
            sent += slot->bytes;
            window.packets += slot->received + slot->lost;
            window.lost += slot->lost;
        }
        /* A slot whose feedback was lost is taken to fare as the one before it did. */
        if (slot->received || slot->lost)
            share = delivered_share(slot);
        int64_t passing = slot->bytes * share / 1024;
        if (slot->received) {
            int64_t bytes = passed + passing * slot->mark_size / th_most(slot->received_size, 1);
            int64_t time = n * TH_SLOT + slot->mark_time;
            if (!first || (int32_t)(slot->delay - window.least_delay) < 0)
                window.least_delay = slot->delay;
            if (!first) {
                first = slot;
                first_bytes = bytes;
                first_time = time;
            }
            window.samples++;
            window.rise = (int32_t)(slot->delay - first->delay);
            window.duration = time - first_time + window.rise;
            delivered = bytes - first_bytes;
        }
        passed += passing;
    }
    /* What is lost at random has used the path too. Half as much again allows for chance. */
    window.lost -=
        th_least(window.lost, (int64_t)window.packets * timeline->random_loss * 3 / 2 / 65536);
    delivered = delivered * 65536 / (65536 - timeline->random_loss);
    window.sent = to > from ? th_rate_of(sent, (to - from) * TH_SLOT) : 0;
    if (window.duration >= TH_SLOT)
        window.delivered = th_rate_of(delivered, window.duration);
    return window;
}
