#include "control/state/audit.h"

uint64_t th_ledger_head_at(const struct th_ledger *ledger, uint32_t slot)
{
    if (slot < TH_SLOTS_FIRST || slot >= ledger->slots.count)
        return 0;
    uint64_t label = ledger->slots.at[slot].label;
    bool head = th_label_kind(label) == TH_SLOT_HEAD && th_label_head(label) == slot;
    return head ? ledger->slots.at[slot].mark.word : 0;
}

static struct th_key_marks *key_named_at(const struct th_ledger *ledger, uint32_t head)
{
    uint64_t fingerprint = th_ledger_head_at(ledger, head);
    struct th_node *node = fingerprint ? th_hash_find(&ledger->keys, fingerprint) : NULL;
    return node ? TH_CONTAINER(node, struct th_key_marks, node) : NULL;
}

static struct th_key_marks *key_headed_at(const struct th_ledger *ledger, uint32_t head)
{
    struct th_key_marks *marks = key_named_at(ledger, head);
    return marks && marks->head == head ? marks : NULL;
}

/* Returns the key whose mark this slot holds, or NULL. */
static struct th_key_marks *key_of_mark(const struct th_ledger *ledger, uint32_t slot)
{
    uint64_t label = ledger->slots.at[slot].label;
    if (th_label_kind(label) == TH_SLOT_HEAD)
        return NULL;
    return key_headed_at(ledger, th_label_head(label));
}

/* By how much the marks that were found exceed the stored digest. */
static uint32_t excess(const struct th_key_marks *marks)
{
    return marks->digest - (uint32_t)marks->ledger->slots.at[marks->head].label;
}

static void sum_marks(struct th_ledger *ledger)
{
    for (uint32_t slot = TH_SLOTS_FIRST; slot < ledger->slots.count; slot++) {
        struct th_key_marks *marks = key_of_mark(ledger, slot);
        if (marks && th_mark_valid(&ledger->slots.at[slot].mark))
            marks->digest += th_digest_term(ledger->slots.at[slot].label);
        else if (marks)
            marks->head = 0;
    }
}

/* A crash can leave one mark, which is still 0, labelled but outside its digest. */
static void drop_marks_in_flight(struct th_ledger *ledger)
{
    for (uint32_t slot = TH_SLOTS_FIRST; slot < ledger->slots.count; slot++) {
        struct th_slot *at = &ledger->slots.at[slot];
        struct th_key_marks *marks = th_mark_load(&at->mark) ? NULL : key_of_mark(ledger, slot);
        if (marks && excess(marks) == th_digest_term(at->label)) {
            marks->digest -= th_digest_term(at->label);
            at->label = 0;
        }
    }
}

void th_ledger_audit(struct th_ledger *ledger)
{
    for (uint32_t slot = TH_SLOTS_FIRST; slot < ledger->slots.count; slot++) {
        struct th_key_marks *marks = key_named_at(ledger, slot);
        if (marks && !marks->head)
            marks->head = slot;
    }
    sum_marks(ledger);
    drop_marks_in_flight(ledger);
    for (struct th_node *node = NULL; (node = th_hash_walk(&ledger->keys, node));) {
        struct th_key_marks *marks = TH_CONTAINER(node, struct th_key_marks, node);
        if (marks->head && excess(marks))
            marks->head = 0;
    }
}

int th_ledger_sweep(struct th_ledger *ledger)
{
    /* Backwards, so that the free slots are handed out from the front. */
    for (uint32_t slot = ledger->slots.count; slot-- > TH_SLOTS_FIRST;) {
        struct th_key_marks *marks = key_of_mark(ledger, slot);
        int result = marks ? th_key_marks_adopt(marks, slot) : 0;
        if (result)
            return result;
        if (!marks && !key_headed_at(ledger, slot))
            th_slots_give_back(&ledger->slots, slot);
    }
    return 0;
}
