#include "control/state/replay.h"

#include <errno.h>
#include <string.h>

#include "control/state/entry.h"
#include "control/state/store.h"

static int replay_fingerprints(struct th_state *state, const struct th_journal_record *record,
                               void (*apply)(struct th_retired *, uint64_t))
{
    for (size_t i = 0; i < record->body_len / sizeof(uint64_t); i++) {
        uint64_t fingerprint;
        memcpy(&fingerprint, (const char *)record->body + i * sizeof(uint64_t), sizeof(uint64_t));
        if (th_retired_reserve(&state->retired, 1))
            return -ENOMEM;
        if (fingerprint)
            apply(&state->retired, fingerprint);
    }
    return 0;
}

static int replay_entry(struct th_state *state, const struct th_journal_record *record,
                        uint64_t offset)
{
    struct th_entry_record head;
    if (record->body_len < sizeof(head))
        return -EBADMSG;
    memcpy(&head, record->body, sizeof(head));
    bool keyed = head.fingerprints[TH_RX];
    if (!head.id || head.id > INT64_MAX || keyed != !!head.fingerprints[TH_TX] ||
        (keyed && record->type == TH_RECORD_ERASE))
        return -EBADMSG;
    struct th_entry *entry = th_state_find(state, head.id);
    if (!entry)
        entry = th_state_add_entry(state, head.id);
    if (!entry || th_retired_reserve(&state->retired, TH_DIRECTIONS))
        return -ENOMEM;

    struct th_key_marks *marks[TH_DIRECTIONS] = {0};
    for (unsigned i = 0; keyed && i < TH_DIRECTIONS; i++) {
        bool same =
            entry->marks[i] && th_key_marks_fingerprint(entry->marks[i]) == head.fingerprints[i];
        marks[i] = same ? entry->marks[i] : th_key_marks_new(&state->ledger, head.fingerprints[i]);
        if (!marks[i])
            return -ENOMEM;
    }
    th_entry_set_marks(state, entry, marks);
    th_entry_set_record(state, entry, offset,
                        (uint32_t)(sizeof(struct th_journal_record_header) + record->body_len));
    if (record->type == TH_RECORD_ERASE)
        th_state_drop_entry(state, entry);
    return 0;
}

int th_store_replay(void *context, const struct th_journal_record *record, uint64_t offset)
{
    struct th_state *state = context;
    switch (record->type) {
    case TH_RECORD_STATUS:
        if (record->body_len != sizeof(state->status))
            return -EBADMSG;
        memcpy(&state->status, record->body, sizeof(state->status));
        return 0;
    case TH_RECORD_ENTRY:
    case TH_RECORD_ERASE:
        return replay_entry(state, record, offset);
    case TH_RECORD_RETIRED:
        return replay_fingerprints(state, record, th_retired_add);
    case TH_RECORD_CONFIGURED:
        return replay_fingerprints(state, record, th_retired_note_configured);
    case TH_RECORD_CONFIGURED_RETIRED:
        return replay_fingerprints(state, record, th_retired_add_permanent);
    default:
        return -EBADMSG;
    }
}
