/*
 * How the ledger is laid out. In the marks file, each key has one head slot and a slot per mark:
 *
 *          mark word       label: 30 bits    2 bits   32 bits
 *   head   fingerprint     its own number    3        digest
 *   mark   the mark        the head's        kind     SSRC
 *
 * The digest sums a hash of the fingerprint and of each mark's label, so a mark cannot vanish or
 * change its name unnoticed. A new mark is labelled before it enters the digest, and a mark that
 * is still 0 leaves the digest before it is freed. A crash thus leaves at most one mark outside its
 * digest, and that one is 0.
 */
#pragma once

#include "control/state/hash.h"
#include "control/state/ledger.h"
#include "control/state/slots.h"

/* One key remembers this many SSRCs, which is a new one every 30 s for a year. */
#define TH_KEY_SSRCS_MAX (1U << 20)

#define TH_SLOT_HEAD 3

struct th_ledger {
    struct th_slots slots;
    struct th_hash keys;
};

struct th_key_marks {
    struct th_node node; /* its key is the fingerprint */
    struct th_ledger *ledger;
    uint32_t *cells; /* open addressing: a mark's slot, with the top bit set while it is held */
    uint32_t size;
    uint32_t count;
    uint32_t ssrcs; /* its marks of kind TH_MARK_RTP */
    bool may_forget;
    uint32_t head;   /* the number of its head slot, or 0 while it has none */
    uint32_t digest; /* of the marks that were found or made */
};

static inline uint64_t th_label(uint32_t head, unsigned kind, uint32_t value)
{
    return (uint64_t)head << 34 | (uint64_t)kind << 32 | value;
}

static inline uint32_t th_label_head(uint64_t label)
{
    return (uint32_t)(label >> 34);
}

static inline unsigned th_label_kind(uint64_t label)
{
    return label >> 32 & 3;
}

/* What a fingerprint or a label adds to a digest; never 0. */
static inline uint32_t th_digest_term(uint64_t value)
{
    return (uint32_t)th_hash_mix(value) | 1;
}

/* Adds a key that has no head slot yet. Returns NULL if there is no memory. */
struct th_key_marks *th_key_marks_new(struct th_ledger *ledger, uint64_t fingerprint);
/* These two return 0 or a negative errno. */
int th_key_marks_make_head(struct th_key_marks *marks);
/* Adds a stored mark to the key, or frees its slot if the mark is 0. */
int th_key_marks_adopt(struct th_key_marks *marks, uint32_t slot);
/* Frees the key and its slots in the file. */
void th_key_marks_erase(struct th_key_marks *marks);
/* Frees the key, and leaves its slots in the file as they are. */
void th_key_marks_free(struct th_key_marks *marks);
