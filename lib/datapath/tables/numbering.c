#include "datapath/tables/numbering.h"

/* After a restart, packets this close to the floor count as lost or late rather than withheld. */
#define REORDER_SPAN 64
#define GAP_MAX 0x7fff

static bool charge(struct th_key_usage *usage, uint64_t packets, uint64_t index)
{
    uint64_t total = th_mark_load(usage->total) + packets;
    usage->near_limit |= total >= TH_SRTP_LIMIT / 2 || index >= TH_SRTP_LIMIT / 2;
    if (total > TH_SRTP_LIMIT || index >= TH_SRTP_LIMIT)
        return false;
    th_mark_store(usage->total, total);
    return true;
}

static uint64_t lease_end(uint64_t next)
{
    return (next + TH_LEASE - 1) / TH_LEASE * TH_LEASE;
}

static bool is_skipped(const struct th_skips *skips, uint64_t position)
{
    return th_replay_check(&skips->window, position) == TH_REPLAY;
}

static void start_map(struct th_numbering *numbering, struct th_skips *skips, uint64_t position,
                      uint16_t seq)
{
    if (numbering->next == 0) {
        /* The top bit is cleared so that a lost first packet cannot hide a rollover. */
        uint64_t first = numbering->has_first_seq ? numbering->first_seq : seq & 0x7fffU;
        numbering->shift = first - position;
        if (position - numbering->floor > first)
            numbering->floor = position - first;
    } else {
        if (position - numbering->floor >= REORDER_SPAN)
            numbering->floor = position;
        numbering->shift = numbering->next - numbering->floor;
    }
    if (skips)
        *skips = (struct th_skips){.window.next = position};
}

enum th_claim th_numbering_claim(struct th_numbering *numbering, struct th_skips *skips,
                                 struct th_key_usage *usage, uint64_t position, uint16_t seq,
                                 uint64_t *index)
{
    /* Signed: a position that has wrapped below 0 would map to an index of an earlier map. */
    if ((int64_t)(position - numbering->floor) < 0)
        return TH_CLAIM_LATE;
    /* A receiver could not tell the rollover counter after such a gap, so none is left. */
    if ((int64_t)(position + numbering->shift - numbering->next) >= GAP_MAX &&
        numbering->state == TH_NUMBERING_RUNNING)
        th_numbering_restart(numbering, position);
    bool starting = numbering->state != TH_NUMBERING_RUNNING;
    if (starting)
        start_map(numbering, skips, position, seq);

    *index = position + numbering->shift;
    if (skips && position >= skips->window.next) {
        th_replay_advance(&skips->window, position + 1);
    } else if (skips) {
        if (skips->window.next - position > TH_REPLAY_WINDOW)
            return TH_CLAIM_LATE;
        /* Each skip since has lowered the shift by one. */
        for (uint64_t p = position + 1; p < skips->window.next; p++)
            *index += is_skipped(skips, p);
    }

    if (starting || *index >= lease_end(numbering->next)) {
        if (!charge(usage, TH_LEASE, *index))
            return TH_CLAIM_EXHAUSTED;
        th_mark_store(numbering->mark, lease_end(*index + 1));
    }
    numbering->state = TH_NUMBERING_RUNNING;
    if (*index >= numbering->next)
        numbering->next = *index + 1;
    return TH_CLAIM_OK;
}

bool th_numbering_skip(struct th_numbering *numbering, struct th_skips *skips, uint64_t position)
{
    if (position < numbering->floor)
        return true;
    if (numbering->state != TH_NUMBERING_RUNNING) {
        numbering->floor = position + 1;
        return true;
    }
    if (position < skips->window.next)
        return false;
    th_replay_commit(&skips->window, position);
    skips->any = true;
    numbering->shift--;
    return true;
}

/* Walks back from the newest position to the one that has `index`. */
static bool unskip(const struct th_numbering *numbering, const struct th_skips *skips,
                   uint64_t index, uint64_t *position)
{
    uint64_t above = skips->window.next + numbering->shift;
    for (uint64_t p = skips->window.next; p > 0 && skips->window.next - p < TH_REPLAY_WINDOW; p--) {
        if (!is_skipped(skips, p - 1) && --above == index) {
            *position = p - 1;
            return true;
        }
    }
    return false;
}

bool th_numbering_recall(const struct th_numbering *numbering, const struct th_skips *skips,
                         uint16_t seq, uint64_t *position, uint64_t *index)
{
    uint64_t age = (uint16_t)(numbering->next - 1 - seq);
    if (numbering->state != TH_NUMBERING_RUNNING || age >= TH_REPLAY_WINDOW ||
        age >= numbering->next)
        return false;
    *index = numbering->next - 1 - age;
    *position = *index - numbering->shift;
    if (skips && !unskip(numbering, skips, *index, position))
        return false;
    /* Anything further below the change than this has left the stream's history too. */
    bool changed = (uint32_t)(numbering->changed_at - *position - 1) < TH_REPLAY_WINDOW;
    return *position >= numbering->floor && !changed;
}

bool th_sequence_claim(struct th_mark *mark, struct th_key_usage *usage, uint64_t *index)
{
    *index = th_mark_load(mark);
    if (!charge(usage, 1, *index))
        return false;
    th_mark_store(mark, *index + 1);
    return true;
}

bool th_rtcp_claim(struct th_key_usage *usage, uint32_t *index)
{
    uint64_t next = th_mark_load(usage->rtcp);
    usage->near_limit |= next >= TH_SRTCP_LIMIT / 2;
    if (next >= TH_SRTCP_LIMIT)
        return false;
    th_mark_store(usage->rtcp, next + 1);
    *index = (uint32_t)next;
    return true;
}
