#include "control/state/store.h"

#define SPARE_FOR_STATUS ((uint64_t)16 * 1024)

uint64_t th_store_spare(const struct th_state *state)
{
    return state->entry_bytes + SPARE_FOR_STATUS;
}

/* The marks file counts the records too, so that a start can tell if either file has lost any. */
int th_store_append(struct th_state *state, const struct th_journal_record *record)
{
    int result = th_journal_append(&state->journal, record);
    if (!result)
        th_mark_store(&state->ledger.slots.header->written, (uint64_t)state->journal.position);
    return result;
}

int th_store_sync(struct th_state *state)
{
    int result = th_journal_sync(&state->journal);
    if (result)
        return result;
    th_mark_store(&state->ledger.slots.header->synced, (uint64_t)state->journal.position);
    return th_slots_sync_header(&state->ledger.slots);
}

int th_store_save_status(struct th_state *state)
{
    /*
     * A crash can leave the marks file one record behind the journal, so a start must accept that.
     * The status is written twice so that an old copy of the marks file, from before this start or
     * stop, is at least two behind and is refused.
     */
    struct th_journal_record record = {
        .type = TH_RECORD_STATUS, .head = &state->status, .head_len = sizeof(state->status)};
    int result = th_store_append(state, &record);
    if (!result)
        result = th_store_append(state, &record);
    return result ? result : th_store_sync(state);
}
