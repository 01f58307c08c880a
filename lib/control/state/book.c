#include "control/state/book.h"

#include <errno.h>
#include <stdlib.h>

#define HELD (UINT32_C(1) << 31)
#define FIRST_SIZE 4

static struct th_slot *slot_of(const struct th_book *book, uint32_t cell)
{
    return &book->ledger->slots.at[cell & ~HELD];
}

/* The cell of the mark with that label, or the empty one that would hold it. */
static uint32_t *probe(const struct th_book *book, uint64_t label)
{
    uint32_t mask = book->size - 1;
    uint32_t i = th_hash_mix(label) & mask;
    while (book->cells[i] && slot_of(book, book->cells[i])->label != label)
        i = (i + 1) & mask;
    return &book->cells[i];
}

static uint32_t find(const struct th_book *book, uint64_t label)
{
    return book->count ? *probe(book, label) : 0;
}

static void place(struct th_book *book, uint32_t cell)
{
    *probe(book, slot_of(book, cell)->label) = cell;
}

static int make_room(struct th_book *book)
{
    if (book->count < book->size / 4 * 3)
        return 0;
    uint32_t *old = book->cells;
    uint32_t old_size = book->size;
    uint32_t size = old_size ? 2 * old_size : FIRST_SIZE;
    uint32_t *cells = calloc(size, sizeof(*cells));
    if (!cells)
        return -ENOMEM;
    book->cells = cells;
    book->size = size;
    for (uint32_t i = 0; i < old_size; i++)
        if (old[i])
            place(book, old[i]);
    free(old);
    return 0;
}

static bool is_of_kind(const struct th_book *book, uint32_t cell, enum th_mark_kind kind)
{
    return cell && th_label_kind(slot_of(book, cell)->label) == kind;
}

static void add_cell(struct th_book *book, uint32_t slot)
{
    place(book, slot);
    book->count++;
    book->ssrcs += is_of_kind(book, slot, TH_MARK_RTP);
}

static void remove_cell(struct th_book *book, uint32_t *cell)
{
    uint32_t mask = book->size - 1;
    book->ssrcs -= is_of_kind(book, *cell, TH_MARK_RTP);
    *cell = 0;
    book->count--;
    for (uint32_t i = (cell - book->cells + 1) & mask; book->cells[i]; i = (i + 1) & mask) {
        uint32_t moved = book->cells[i];
        book->cells[i] = 0;
        place(book, moved);
    }
}

static void set_digest(struct th_book *book, uint32_t digest)
{
    book->digest = digest;
    slot_of(book, book->head)->label = th_label(book->head, TH_SLOT_HEAD, digest);
}

static void forget(struct th_book *book, uint32_t slot)
{
    set_digest(book, book->digest - th_digest_term(slot_of(book, slot)->label));
    th_slots_give_back(&book->ledger->slots, slot);
}

struct th_book *th_book_new(struct th_ledger *ledger, uint64_t fingerprint)
{
    struct th_book *book = malloc(sizeof(*book));
    if (!book)
        return NULL;
    *book = (struct th_book){
        .node.key = fingerprint, .ledger = ledger, .digest = th_digest_term(fingerprint)};
    th_hash_add(&ledger->books, &book->node);
    return book;
}

int th_book_make_head(struct th_book *book)
{
    int result = th_slots_take(&book->ledger->slots, &book->head);
    if (result)
        return result;
    slot_of(book, book->head)->mark.word = book->node.key;
    set_digest(book, book->digest);
    return 0;
}

int th_book_adopt(struct th_book *book, uint32_t slot)
{
    if (th_mark_load(&slot_of(book, slot)->mark) == 0) {
        forget(book, slot);
        return 0;
    }
    if (make_room(book))
        return -ENOMEM;
    add_cell(book, slot);
    return 0;
}

void th_book_free(struct th_book *book)
{
    th_hash_remove(&book->ledger->books, &book->node);
    free(book->cells);
    free(book);
}

void th_book_erase(struct th_book *book)
{
    if (book->head)
        th_slots_give_back(&book->ledger->slots, book->head);
    for (uint32_t i = 0; i < book->size; i++)
        if (book->cells[i])
            th_slots_give_back(&book->ledger->slots, book->cells[i] & ~HELD);
    th_book_free(book);
}

struct th_mark *th_book_find(const struct th_book *book, enum th_mark_kind kind, uint32_t ssrc)
{
    uint32_t cell = find(book, th_label(book->head, kind, ssrc));
    return cell ? &slot_of(book, cell)->mark : NULL;
}

bool th_book_has_unheld(const struct th_book *book, enum th_mark_kind kind)
{
    for (uint32_t i = 0; i < book->size; i++)
        if (!(book->cells[i] & HELD) && is_of_kind(book, book->cells[i], kind))
            return true;
    return false;
}

static uint64_t first_value(const struct th_book *book, enum th_mark_kind kind)
{
    const struct th_mark *floor = th_book_find(book, TH_MARK_TOTAL, TH_KEY_MARK_RTP_FLOOR);
    return floor && kind == TH_MARK_RTP ? th_mark_load(floor) : 0;
}

/* Makes the mark unless it is there. Returns 0 or a negative errno. */
static int make(struct th_book *book, enum th_mark_kind kind, uint32_t ssrc)
{
    uint64_t label = th_label(book->head, kind, ssrc);
    if (find(book, label))
        return 0;
    uint32_t slot;
    int result = make_room(book);
    if (!result)
        result = th_slots_take(&book->ledger->slots, &slot);
    if (result)
        return result;
    th_mark_store(&slot_of(book, slot)->mark, 0);
    slot_of(book, slot)->label = label;
    set_digest(book, book->digest + th_digest_term(label));
    atomic_signal_fence(memory_order_seq_cst);
    th_mark_store(&slot_of(book, slot)->mark, first_value(book, kind));
    add_cell(book, slot);
    return 0;
}

/* Only a mark that is 0 may be found outside its digest after a crash. */
static void erase_mark(struct th_book *book, uint32_t slot)
{
    remove_cell(book, probe(book, slot_of(book, slot)->label));
    th_mark_store(&slot_of(book, slot)->mark, 0);
    forget(book, slot);
}

static int by_value(const void *a, const void *b, void *book)
{
    uint64_t first = th_mark_load(&slot_of(book, *(const uint32_t *)a)->mark);
    uint64_t second = th_mark_load(&slot_of(book, *(const uint32_t *)b)->mark);
    return (first > second) - (first < second);
}

/* Forgets the quarter of the ended SSRCs that counted least far, so that the floor stays low. */
static int forget_ended(struct th_book *book)
{
    int result = make(book, TH_MARK_TOTAL, TH_KEY_MARK_RTP_FLOOR);
    uint32_t *ended = result ? NULL : malloc(book->ssrcs * sizeof(*ended));
    if (!ended)
        return result ? result : -ENOMEM;
    size_t count = 0;
    for (uint32_t i = 0; i < book->size; i++)
        if (!(book->cells[i] & HELD) && is_of_kind(book, book->cells[i], TH_MARK_RTP))
            ended[count++] = book->cells[i];
    qsort_r(ended, count, sizeof(*ended), by_value, book);

    struct th_mark *floor = th_book_find(book, TH_MARK_TOTAL, TH_KEY_MARK_RTP_FLOOR);
    for (size_t i = 0; i < count / 4; i++) {
        uint64_t value = th_mark_load(&slot_of(book, ended[i])->mark);
        if (value > th_mark_load(floor))
            th_mark_store(floor, value);
        /* A crash must find the floor raised if it finds the mark gone. */
        atomic_signal_fence(memory_order_seq_cst);
        erase_mark(book, ended[i]);
    }
    free(ended);
    return 0;
}

static int add(struct th_book *book, enum th_mark_kind kind, uint32_t ssrc, struct th_error *error)
{
    bool counts = kind == TH_MARK_RTP;
    int result =
        counts && book->ssrcs >= TH_BOOK_SSRCS_MAX && book->may_forget ? forget_ended(book) : 0;
    if (!result && counts && book->ssrcs >= TH_BOOK_SSRCS_MAX) {
        th_fail(error, 409, "too_many_ssrcs", NULL,
                "one key serves at most %u SSRCs in its life; give the peer new keys",
                TH_BOOK_SSRCS_MAX);
        return -E2BIG;
    }
    if (!result)
        result = make(book, kind, ssrc);
    return result ? th_disk_fail(error, result) : 0;
}

int th_book_hold(struct th_book *book, enum th_mark_kind kind, uint32_t ssrc, struct th_mark **mark,
                 struct th_error *error)
{
    uint64_t label = th_label(book->head, kind, ssrc);
    int result = find(book, label) ? 0 : add(book, kind, ssrc, error);
    if (result)
        return result;
    uint32_t *cell = probe(book, label);
    if (*cell & HELD)
        return -EBUSY;
    *cell |= HELD;
    *mark = &slot_of(book, *cell)->mark;
    return 0;
}

void th_book_release(struct th_book *book, enum th_mark_kind kind, uint32_t ssrc)
{
    uint64_t label = th_label(book->head, kind, ssrc);
    uint32_t slot = find(book, label) & ~HELD;
    if (!slot)
        return;
    *probe(book, label) = slot;
    if (th_mark_load(&slot_of(book, slot)->mark) <= first_value(book, kind))
        erase_mark(book, slot);
}

void th_book_allow_forgetting(struct th_book *book)
{
    book->may_forget = true;
}

bool th_book_is_filling(const struct th_book *book)
{
    return book->ssrcs >= TH_BOOK_SSRCS_MAX / 2;
}
