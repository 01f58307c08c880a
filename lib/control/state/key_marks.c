#include "control/state/key_marks.h"

#include <errno.h>
#include <stdlib.h>

#define HELD (UINT32_C(1) << 31)
#define FIRST_SIZE 4

static struct th_slot *slot_of(const struct th_key_marks *marks, uint32_t cell)
{
    return &marks->ledger->slots.at[cell & ~HELD];
}

/* The cell of the mark with that label, or the empty one that would hold it. */
static uint32_t *probe(const struct th_key_marks *marks, uint64_t label)
{
    uint32_t mask = marks->size - 1;
    uint32_t i = th_hash_mix(label) & mask;
    while (marks->cells[i] && slot_of(marks, marks->cells[i])->label != label)
        i = (i + 1) & mask;
    return &marks->cells[i];
}

static uint32_t find(const struct th_key_marks *marks, uint64_t label)
{
    return marks->count ? *probe(marks, label) : 0;
}

static void place(struct th_key_marks *marks, uint32_t cell)
{
    *probe(marks, slot_of(marks, cell)->label) = cell;
}

static int make_room(struct th_key_marks *marks)
{
    if (marks->count < marks->size / 4 * 3)
        return 0;
    uint32_t *old = marks->cells;
    uint32_t old_size = marks->size;
    uint32_t size = old_size ? 2 * old_size : FIRST_SIZE;
    uint32_t *cells = calloc(size, sizeof(*cells));
    if (!cells)
        return -ENOMEM;
    marks->cells = cells;
    marks->size = size;
    for (uint32_t i = 0; i < old_size; i++)
        if (old[i])
            place(marks, old[i]);
    free(old);
    return 0;
}

static bool is_of_kind(const struct th_key_marks *marks, uint32_t cell, enum th_mark_kind kind)
{
    return cell && th_label_kind(slot_of(marks, cell)->label) == kind;
}

static void add_cell(struct th_key_marks *marks, uint32_t slot)
{
    place(marks, slot);
    marks->count++;
    marks->ssrcs += is_of_kind(marks, slot, TH_MARK_RTP);
}

static void remove_cell(struct th_key_marks *marks, uint32_t *cell)
{
    uint32_t mask = marks->size - 1;
    marks->ssrcs -= is_of_kind(marks, *cell, TH_MARK_RTP);
    *cell = 0;
    marks->count--;
    for (uint32_t i = (cell - marks->cells + 1) & mask; marks->cells[i]; i = (i + 1) & mask) {
        uint32_t moved = marks->cells[i];
        marks->cells[i] = 0;
        place(marks, moved);
    }
}

static void set_digest(struct th_key_marks *marks, uint32_t digest)
{
    marks->digest = digest;
    slot_of(marks, marks->head)->label = th_label(marks->head, TH_SLOT_HEAD, digest);
}

static void forget(struct th_key_marks *marks, uint32_t slot)
{
    set_digest(marks, marks->digest - th_digest_term(slot_of(marks, slot)->label));
    th_slots_give_back(&marks->ledger->slots, slot);
}

struct th_key_marks *th_key_marks_new(struct th_ledger *ledger, uint64_t fingerprint)
{
    struct th_key_marks *marks = malloc(sizeof(*marks));
    if (!marks)
        return NULL;
    *marks = (struct th_key_marks){
        .node.key = fingerprint, .ledger = ledger, .digest = th_digest_term(fingerprint)};
    th_hash_add(&ledger->keys, &marks->node);
    return marks;
}

int th_key_marks_make_head(struct th_key_marks *marks)
{
    int result = th_slots_take(&marks->ledger->slots, &marks->head);
    if (result)
        return result;
    slot_of(marks, marks->head)->mark.word = marks->node.key;
    set_digest(marks, marks->digest);
    return 0;
}

int th_key_marks_adopt(struct th_key_marks *marks, uint32_t slot)
{
    if (th_mark_load(&slot_of(marks, slot)->mark) == 0) {
        forget(marks, slot);
        return 0;
    }
    if (make_room(marks))
        return -ENOMEM;
    add_cell(marks, slot);
    return 0;
}

void th_key_marks_free(struct th_key_marks *marks)
{
    th_hash_remove(&marks->ledger->keys, &marks->node);
    free(marks->cells);
    free(marks);
}

void th_key_marks_erase(struct th_key_marks *marks)
{
    if (marks->head)
        th_slots_give_back(&marks->ledger->slots, marks->head);
    for (uint32_t i = 0; i < marks->size; i++)
        if (marks->cells[i])
            th_slots_give_back(&marks->ledger->slots, marks->cells[i] & ~HELD);
    th_key_marks_free(marks);
}

struct th_mark *th_key_marks_find(const struct th_key_marks *marks, enum th_mark_kind kind,
                                  uint32_t ssrc)
{
    uint32_t cell = find(marks, th_label(marks->head, kind, ssrc));
    return cell ? &slot_of(marks, cell)->mark : NULL;
}

bool th_key_marks_has_unheld(const struct th_key_marks *marks, enum th_mark_kind kind)
{
    for (uint32_t i = 0; i < marks->size; i++)
        if (!(marks->cells[i] & HELD) && is_of_kind(marks, marks->cells[i], kind))
            return true;
    return false;
}

static uint64_t first_value(const struct th_key_marks *marks, enum th_mark_kind kind)
{
    const struct th_mark *floor = th_key_marks_find(marks, TH_MARK_TOTAL, TH_KEY_MARK_RTP_FLOOR);
    return floor && kind == TH_MARK_RTP ? th_mark_load(floor) : 0;
}

/* Makes the mark unless it is there. Returns 0 or a negative errno. */
static int make(struct th_key_marks *marks, enum th_mark_kind kind, uint32_t ssrc)
{
    uint64_t label = th_label(marks->head, kind, ssrc);
    if (find(marks, label))
        return 0;
    uint32_t slot;
    int result = make_room(marks);
    if (!result)
        result = th_slots_take(&marks->ledger->slots, &slot);
    if (result)
        return result;
    th_mark_store(&slot_of(marks, slot)->mark, 0);
    slot_of(marks, slot)->label = label;
    set_digest(marks, marks->digest + th_digest_term(label));
    atomic_signal_fence(memory_order_seq_cst);
    th_mark_store(&slot_of(marks, slot)->mark, first_value(marks, kind));
    add_cell(marks, slot);
    return 0;
}

/* Only a mark that is 0 may be found outside its digest after a crash. */
static void erase_mark(struct th_key_marks *marks, uint32_t slot)
{
    remove_cell(marks, probe(marks, slot_of(marks, slot)->label));
    th_mark_store(&slot_of(marks, slot)->mark, 0);
    forget(marks, slot);
}

static int by_value(const void *a, const void *b, void *marks)
{
    uint64_t first = th_mark_load(&slot_of(marks, *(const uint32_t *)a)->mark);
    uint64_t second = th_mark_load(&slot_of(marks, *(const uint32_t *)b)->mark);
    return (first > second) - (first < second);
}

/* Forgets the quarter of the ended SSRCs with the lowest marks, so that the floor stays low. */
static int forget_ended(struct th_key_marks *marks)
{
    int result = make(marks, TH_MARK_TOTAL, TH_KEY_MARK_RTP_FLOOR);
    uint32_t *ended = result ? NULL : malloc(marks->ssrcs * sizeof(*ended));
    if (!ended)
        return result ? result : -ENOMEM;
    size_t count = 0;
    for (uint32_t i = 0; i < marks->size; i++)
        if (!(marks->cells[i] & HELD) && is_of_kind(marks, marks->cells[i], TH_MARK_RTP))
            ended[count++] = marks->cells[i];
    qsort_r(ended, count, sizeof(*ended), by_value, marks);

    struct th_mark *floor = th_key_marks_find(marks, TH_MARK_TOTAL, TH_KEY_MARK_RTP_FLOOR);
    for (size_t i = 0; i < count / 4; i++) {
        uint64_t value = th_mark_load(&slot_of(marks, ended[i])->mark);
        if (value > th_mark_load(floor))
            th_mark_store(floor, value);
        /* A crash must find the floor raised if it finds the mark gone. */
        atomic_signal_fence(memory_order_seq_cst);
        erase_mark(marks, ended[i]);
    }
    free(ended);
    return 0;
}

static int add(struct th_key_marks *marks, enum th_mark_kind kind, uint32_t ssrc,
               struct th_error *error)
{
    bool counts = kind == TH_MARK_RTP;
    int result =
        counts && marks->ssrcs >= TH_KEY_SSRCS_MAX && marks->may_forget ? forget_ended(marks) : 0;
    if (!result && counts && marks->ssrcs >= TH_KEY_SSRCS_MAX) {
        th_fail(error, 409, "too_many_ssrcs", NULL,
                "one key serves at most %u SSRCs in its life; give the peer new keys",
                TH_KEY_SSRCS_MAX);
        return -E2BIG;
    }
    if (!result)
        result = make(marks, kind, ssrc);
    return result ? th_disk_fail(error, result) : 0;
}

int th_key_marks_hold(struct th_key_marks *marks, enum th_mark_kind kind, uint32_t ssrc,
                      struct th_mark **mark, struct th_error *error)
{
    uint64_t label = th_label(marks->head, kind, ssrc);
    int result = find(marks, label) ? 0 : add(marks, kind, ssrc, error);
    if (result)
        return result;
    uint32_t *cell = probe(marks, label);
    if (*cell & HELD)
        return -EBUSY;
    *cell |= HELD;
    *mark = &slot_of(marks, *cell)->mark;
    return 0;
}

void th_key_marks_release(struct th_key_marks *marks, enum th_mark_kind kind, uint32_t ssrc)
{
    uint64_t label = th_label(marks->head, kind, ssrc);
    uint32_t slot = find(marks, label) & ~HELD;
    if (!slot)
        return;
    *probe(marks, label) = slot;
    if (th_mark_load(&slot_of(marks, slot)->mark) <= first_value(marks, kind))
        erase_mark(marks, slot);
}

void th_key_marks_allow_forgetting(struct th_key_marks *marks)
{
    marks->may_forget = true;
}

bool th_key_marks_half_full(const struct th_key_marks *marks)
{
    return marks->ssrcs >= TH_KEY_SSRCS_MAX / 2;
}

uint64_t th_key_marks_fingerprint(const struct th_key_marks *marks)
{
    return marks->node.key;
}
