/*
 * The outgoing indexes. Every packet that the relay seals takes its index from here, and this file
 * alone keeps a (key, SSRC, index) from protecting two different packets. It relies on two facts:
 *
 *  - The ledger gives the mark of a (key, SSRC) to one holder at a time.
 *  - A stream's replay window lets each position through once.
 *
 * A subscription maps positions to indexes so that a higher position has a higher index. Whenever
 * that map has to change, the new one starts above every index that the old one gave out. And the
 * mark is moved past an index before the index is used, so that a crash cannot bring it back.
 */
#pragma once

#include "datapath/tables/mark.h"
#include "srtp/replay.h"

/* A mark moves in steps of this many indexes, which a crash may leave unused. */
#define TH_LEASE 128

/* What all the SSRCs under one tx_key share. */
struct th_key_usage {
    struct th_mark *total; /* SRTP packets, rounded up to leases */
    struct th_mark *rtcp;  /* one SRTCP index serves every SSRC */
    bool near_limit;
};

enum th_numbering_state {
    TH_NUMBERING_RUNNING,
    TH_NUMBERING_STOPPED, /* the next packet starts a new map */
};

struct th_numbering {
    uint64_t shift; /* index = position + shift, modulo 2^64 */
    uint64_t floor; /* lower positions are outside the map */
    uint64_t next;  /* one above the highest index given out */
    struct th_mark *mark;
    uint32_t changed_at; /* low bits of the position from which packets look as they do now */
    uint16_t first_seq;
    bool has_first_seq;
    uint8_t state;
};

/* The recent positions that the relay left out without leaving a gap. */
struct th_skips {
    bool any;                /* until there is one, the window has no bit to clear */
    struct th_replay window; /* its top is the highest position mapped or skipped */
};

enum th_claim {
    TH_CLAIM_OK,
    TH_CLAIM_LATE,
    TH_CLAIM_EXHAUSTED,
};

/* Takes over a mark, for a new subscription or a new key. Numbering goes on from the mark. */
static inline void th_numbering_bind(struct th_numbering *numbering, struct th_mark *mark)
{
    numbering->mark = mark;
    numbering->next = th_mark_load(mark);
    numbering->state = TH_NUMBERING_STOPPED;
}

/* Gives back the unused rest of the lease, so that a later holder leaves no gap. */
static inline void th_numbering_settle(const struct th_numbering *numbering)
{
    th_mark_store(numbering->mark, numbering->next);
}

/* Ends the map. The next one covers positions from `floor` on and leaves no gap before them. */
static inline void th_numbering_restart(struct th_numbering *numbering, uint64_t floor)
{
    numbering->floor = floor;
    numbering->state = TH_NUMBERING_STOPPED;
}

/* Packets below `position` would now be built differently, so they are never sealed again. */
static inline void th_numbering_changed(struct th_numbering *numbering, uint64_t position)
{
    numbering->changed_at = (uint32_t)position;
}

/*
 * The index for a position that has just passed the replay window, and whose SEQ is `seq`. `skips`
 * is NULL for a subscription that never skips.
 */
enum th_claim th_numbering_claim(struct th_numbering *numbering, struct th_skips *skips,
                                 struct th_key_usage *usage, uint64_t position, uint16_t seq,
                                 uint64_t *index);

/*
 * The usual case of that, which gives out `next`: the packet is in order, and within the lease that
 * the previous index took. If this returns false, nothing has changed.
 */
static inline bool th_numbering_claim_next(struct th_numbering *numbering, struct th_skips *skips,
                                           uint64_t position)
{
    if (th_unlikely(position + numbering->shift != numbering->next ||
                    numbering->next % TH_LEASE == 0 || numbering->state != TH_NUMBERING_RUNNING ||
                    (skips && position != skips->window.next)))
        return false;
    numbering->next++;
    if (skips && skips->any)
        th_replay_advance(&skips->window, position + 1);
    else if (skips)
        skips->window.next++;
    return true;
}

/* Leaves a position out and closes the gap. False if it is too late: it then has an index. */
bool th_numbering_skip(struct th_numbering *numbering, struct th_skips *skips, uint64_t position);

/*
 * The position and index behind an outgoing SEQ, for sealing the same packet again. False if the
 * map no longer covers it or the packet would not be the same.
 */
bool th_numbering_recall(const struct th_numbering *numbering, const struct th_skips *skips,
                         uint16_t seq, uint64_t *position, uint64_t *index);

/* The next index of an SSRC that the relay numbers itself: RTX and FEC. */
bool th_sequence_claim(struct th_mark *mark, struct th_key_usage *usage, uint64_t *index);

bool th_rtcp_claim(struct th_key_usage *usage, uint32_t *index);
