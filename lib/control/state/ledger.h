/*
 * How far each master key has been used: the marks that keep a nonce from coming twice. They last
 * as long as the key may be used, across subscriptions, restarts and crashes.
 */
#pragma once

#include "control/error.h"
#include "datapath/tables/mark.h"

/* The marks of one master key, which one direction of one peer is using. */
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

/*
 * Gives the mark back, once no worker writes it. A mark that is no higher than a new one would be
 * is forgotten.
 */
void th_key_marks_release(struct th_key_marks *marks, enum th_mark_kind kind, uint32_t ssrc);

/* Returns the mark, held or not, or NULL. It is valid until the key's marks next change. */
struct th_mark *th_key_marks_find(const struct th_key_marks *marks, enum th_mark_kind kind,
                                  uint32_t ssrc);
/* Whether a mark of this kind has no holder. This looks through all of the key's marks. */
bool th_key_marks_has_unheld(const struct th_key_marks *marks, enum th_mark_kind kind);

/*
 * Lets a key that only sends forget some ended SSRCs when it has too many. From then on, each SSRC
 * with no mark starts above all those that were forgotten. A key that receives cannot do that: it
 * would have to refuse the first packets of a new stream, or accept those of an old one again.
 */
void th_key_marks_allow_forgetting(struct th_key_marks *marks);
/* Whether the key has half the SSRCs that it can remember. */
bool th_key_marks_half_full(const struct th_key_marks *marks);

uint64_t th_key_marks_fingerprint(const struct th_key_marks *marks);
