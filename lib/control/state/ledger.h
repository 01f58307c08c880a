/*
 * How far each master key has been used: the marks that keep a nonce from coming twice. They last
 * as long as the key may be used, across subscriptions, restarts and crashes.
 */
#pragma once

#include "control/error.h"
#include "datapath/tables/mark.h"

/* One master key in use by one direction of one peer. */
struct th_key_marks;

enum th_direction {
    TH_RX,
    TH_TX,
    TH_DIRECTIONS,
};

enum th_mark_kind {
    TH_MARK_RTP,   /* per SSRC: every index used under this key is below it */
    TH_MARK_RTCP,  /* the same for SRTCP. SSRC 0 stands for all SSRCs together */
    TH_MARK_TOTAL, /* of the key as a whole; an enum th_key_mark stands in place of the SSRC */
};

/* The values are stored. */
enum th_key_mark {
    TH_KEY_MARK_PACKETS,      /* SRTP packets under this key, all SSRCs together */
    TH_KEY_MARK_RTP_FLOOR,    /* the ledger's own: where an SSRC with no mark starts */
    TH_KEY_MARK_RTCP_FLOOR,   /* this and the next are described in datapath/rtcp/replay.h */
    TH_KEY_MARK_RTCP_SOURCES, /* the first of several */
};

/*
 * Gives the mark, made if it is new, to one holder. Its address stays the same until it is
 * released. Returns -EBUSY, with `error` untouched, if it is already held; or another negative
 * errno, with `error` filled in, if the disk is full or the key has too many SSRCs.
 */
int th_key_marks_hold(struct th_key_marks *marks, enum th_mark_kind kind, uint32_t ssrc,
                      struct th_mark **mark, struct th_error *error);

/* Once no worker writes it. A mark that says no more than a new one would is forgotten. */
void th_key_marks_release(struct th_key_marks *marks, enum th_mark_kind kind, uint32_t ssrc);

/* The mark, held or not, or NULL. It is valid until the book next changes. */
struct th_mark *th_key_marks_find(const struct th_key_marks *marks, enum th_mark_kind kind,
                                  uint32_t ssrc);
/* Whether a mark of this kind has no holder. It looks through the whole book. */
bool th_key_marks_has_unheld(const struct th_key_marks *marks, enum th_mark_kind kind);

/*
 * For a key that only sends. When it has too many SSRCs, it then forgets some that have ended, and
 * from there on starts each SSRC with no mark above all of those. A key that receives cannot do
 * that: it would have to refuse the first packets of a new stream, or accept an old one's again.
 */
void th_key_marks_allow_forgetting(struct th_key_marks *marks);
/* Whether it has half the SSRCs that it can remember. */
bool th_key_marks_half_full(const struct th_key_marks *marks);

uint64_t th_key_marks_fingerprint(const struct th_key_marks *marks);
