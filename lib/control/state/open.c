#include "control/state/open.h"

#include <errno.h>
#include <openssl/rand.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "control/state/audit.h"
#include "control/state/compact.h"
#include "control/state/entry.h"
#include "control/state/replay.h"
#include "control/state/store.h"
#include "log/log.h"

#define BOOT_ID_PATH "/proc/sys/kernel/random/boot_id"

/* What the two files show at start-up. */
struct inspection {
    enum th_file_status journal_file;
    enum th_file_status marks_file;
    struct th_file_header marks_header;
    struct th_journal_tail tail;
    bool fresh;      /* neither file is there */
    bool power_lost; /* what the kernel had not yet written may be gone */
    bool has_counts; /* the marks file is this journal's, and has `written` and `synced` */
    int64_t written;
    int64_t synced;
};

static int read_files(struct th_state *state, struct inspection *found)
{
    struct th_journal *journal = &state->journal;
    int result = th_journal_open(journal, state->dir, &found->journal_file);
    if (!result)
        result = th_slots_open(&state->ledger.slots, state->dir, &found->marks_file,
                               &found->marks_header);
    if (result)
        return result;
    if (found->journal_file == TH_FILE_NEWER || found->marks_file == TH_FILE_NEWER)
        return -EPROTO;

    /* The journal is made first, so marks without a journal are never a new state. */
    found->fresh = found->journal_file == TH_FILE_MISSING && found->marks_file == TH_FILE_MISSING;
    if (found->journal_file != TH_FILE_GOOD) {
        journal->header = (struct th_file_header){0};
        if (found->marks_file == TH_FILE_GOOD)
            memcpy(journal->header.salt, found->marks_header.salt, TH_SALT_LEN);
        else if (RAND_bytes(journal->header.salt, TH_SALT_LEN) != 1)
            return -EIO;
    }
    return th_journal_replay(journal, th_store_replay, state, &found->tail);
}

static bool is_paired(const struct th_state *state, const struct inspection *found)
{
    return memcmp(found->marks_header.salt, state->journal.header.salt, TH_SALT_LEN) == 0;
}

static bool is_position(const struct th_mark *mark)
{
    return th_mark_valid(mark) && th_mark_load(mark) < TH_POSITION_MAX;
}

static void read_counts(const struct th_state *state, struct inspection *found)
{
    const struct th_slots *slots = &state->ledger.slots;
    found->has_counts = found->marks_file == TH_FILE_GOOD && is_paired(state, found) &&
                        slots->count >= TH_SLOTS_FIRST && is_position(&slots->header->written) &&
                        is_position(&slots->header->synced);
    if (found->has_counts) {
        found->written = (int64_t)th_mark_load(&slots->header->written);
        found->synced = (int64_t)th_mark_load(&slots->header->synced);
    }
}

/* Whether records are gone, other than those that a crash or a power loss is allowed to take. */
static bool has_lost_records(const struct th_state *state, const struct inspection *found)
{
    if (found->journal_file != TH_FILE_GOOD ||
        (found->marks_file == TH_FILE_GOOD && !is_paired(state, found)))
        return true;
    if (!found->has_counts)
        return found->tail.garbage || state->journal.end == sizeof(struct th_file_header);
    if (found->power_lost)
        return state->journal.position < found->synced;
    return state->journal.position < found->written || found->tail.records;
}

/* Returns the reason why no stored key at all can be trusted, or TH_REFUSAL_NONE. */
static enum th_refusal refusal_of_all_keys(const struct th_state *state,
                                           const struct inspection *found)
{
    if (found->fresh)
        return TH_REFUSAL_NONE;
    if (has_lost_records(state, found))
        return TH_REFUSAL_JOURNAL;
    if (found->power_lost)
        return TH_REFUSAL_POWER_LOSS;
    if (!found->has_counts || state->journal.position > found->written + 1)
        return TH_REFUSAL_MARKS;
    return TH_REFUSAL_NONE;
}

static bool is_usable(const struct th_state *state, const struct th_key_marks *marks)
{
    return marks->head && !th_retired_has(&state->retired, th_key_marks_fingerprint(marks));
}

/* Retires both keys of each entry that lacks the marks of either. */
static int refuse_entries(struct th_state *state, enum th_refusal refusal)
{
    for (struct th_node *node = NULL; (node = th_hash_walk(&state->entries, node));) {
        struct th_entry *entry = TH_CONTAINER(node, struct th_entry, node);
        struct th_key_marks **marks = entry->marks;
        if (!marks[TH_RX] || (is_usable(state, marks[TH_RX]) && is_usable(state, marks[TH_TX])))
            continue;
        if (th_retired_reserve(&state->retired, TH_DIRECTIONS))
            return -ENOMEM;
        marks[TH_RX]->head = marks[TH_TX]->head = 0; /* the sweep frees their slots */
        th_entry_set_marks(state, entry, (struct th_key_marks *[TH_DIRECTIONS]){0});
        entry->refusal = refusal;
    }
    return 0;
}

/* The marks file also names the keys in use, including those whose records are lost. */
static int retire_heads(struct th_state *state)
{
    for (uint32_t slot = TH_SLOTS_FIRST; slot < state->ledger.slots.count; slot++) {
        uint64_t fingerprint = th_ledger_head_at(&state->ledger, slot);
        if (th_retired_reserve(&state->retired, 1))
            return -ENOMEM;
        if (fingerprint)
            th_retired_add(&state->retired, fingerprint);
    }
    return 0;
}

/*
 * Writes a new journal in which every key that may have been used is retired. That journal is
 * synced before the marks file changes, and its position stays ahead of that file until then. So
 * after a crash in between, the next start comes here again.
 */
static int retire_all_keys(struct th_state *state, const struct inspection *found,
                           enum th_refusal refusal)
{
    struct th_journal *journal = &state->journal;
    int result = refuse_entries(state, refusal);
    if (!result)
        result = retire_heads(state);
    if (!result && refusal != TH_REFUSAL_MARKS)
        result = th_retired_add_all_configured(&state->retired);
    if (result)
        return result;
    state->status.records_lost |= refusal == TH_REFUSAL_JOURNAL;
    journal->position =
        (journal->position > found->written ? journal->position : found->written) + 2;
    result = th_store_rewrite(state);
    return result ? result : th_journal_sync(journal);
}

static int continue_from_files(struct th_state *state, const struct inspection *found)
{
    struct th_journal *journal = &state->journal;
    int result = found->tail.garbage ? th_journal_cut(journal, journal->end, journal->position) : 0;
    if (!result)
        result = th_slots_prepare(&state->ledger.slots);
    if (result)
        return result;
    th_ledger_audit(&state->ledger);
    /* On a full disk the relay still starts, in the space that it reserved before. */
    th_journal_reserve(journal, th_store_spare(state));
    th_mark_store(&state->ledger.slots.header->written, (uint64_t)journal->position);
    return refuse_entries(state, TH_REFUSAL_MARKS);
}

static int reset_marks(struct th_state *state)
{
    struct th_slots *slots = &state->ledger.slots;
    int result = th_slots_prepare(slots);
    if (!result)
        result = th_ledger_sweep(&state->ledger);
    if (!result)
        result = th_slots_sync(slots);
    if (!result)
        th_slots_write_header(slots, state->journal.header.salt, state->journal.position);
    return result;
}

static int recover(struct th_state *state, const char *dir, const char *boot_id)
{
    struct inspection found = {0};
    struct th_status_record *status = &state->status;
    int result = read_files(state, &found);
    if (result)
        return result;
    read_counts(state, &found);
    found.power_lost = status->running && (!*boot_id || strncmp(status->boot_id, boot_id,
                                                                sizeof(status->boot_id) - 1) != 0);
    enum th_refusal refusal = refusal_of_all_keys(state, &found);
    if (refusal == TH_REFUSAL_JOURNAL)
        th_log_error("the journal in %s is missing, damaged or from another time or place, so any "
                     "key may have been used: give every peer new keys",
                     dir);

    bool starts_empty = refusal || found.fresh;
    result =
        starts_empty ? retire_all_keys(state, &found, refusal) : continue_from_files(state, &found);
    if (!result)
        result = starts_empty ? reset_marks(state) : th_ledger_sweep(&state->ledger);
    if (result)
        return result;

    /* This is on disk before any packet is sealed, so a power loss cannot pass for a clean stop. */
    status->running = true;
    memset(status->boot_id, 0, sizeof(status->boot_id));
    snprintf(status->boot_id, sizeof(status->boot_id), "%s", boot_id);
    return th_store_save_status(state);
}

static void free_state(struct th_state *state)
{
    for (struct th_node *node = th_hash_walk(&state->ledger.keys, NULL), *next; node; node = next) {
        next = th_hash_walk(&state->ledger.keys, node);
        th_key_marks_free(TH_CONTAINER(node, struct th_key_marks, node));
    }
    for (struct th_node *node = th_hash_walk(&state->entries, NULL), *next; node; node = next) {
        next = th_hash_walk(&state->entries, node);
        free(TH_CONTAINER(node, struct th_entry, node));
    }
    th_hash_free(&state->ledger.keys);
    th_hash_free(&state->entries);
    th_retired_free(&state->retired);
    th_slots_close(&state->ledger.slots);
    th_journal_close(&state->journal);
    if (state->dir >= 0)
        close(state->dir);
    free(state);
}

static void describe_open_failure(struct th_error *error, const char *dir, int result)
{
    if (result == -EWOULDBLOCK)
        th_fail(error, 409, "state_locked", "state_dir",
                "%s is in use by another twinhopd; stop that one, or give each its own state_dir",
                dir);
    else if (result == -EPROTO || result == -EBADMSG)
        th_fail(error, 409, "state_format", "state_dir",
                "%s has a newer format than %d, which this twinhopd reads; run a newer twinhopd, "
                "or empty the directory and give every peer new keys",
                dir, TH_STATE_FORMAT);
    else
        th_fail(error, 503, "state_failed", "state_dir",
                "cannot keep the state in %s: %s; state_dir must be a directory that this user "
                "can write, on a disk with free space",
                dir, strerror(-result));
}

int th_state_open_in_boot(struct th_state **state, const char *dir, const char *boot_id,
                          struct th_error *error)
{
    struct th_state *made = calloc(1, sizeof(*made));
    if (!made)
        return th_fail_no_memory(error);
    made->journal.fd = made->ledger.slots.fd = -1;
    made->dir = th_disk_lock_directory(dir);
    int result = made->dir < 0 ? made->dir : recover(made, dir, boot_id);
    if (result) {
        describe_open_failure(error, dir, result);
        free_state(made);
        return result;
    }
    *state = made;
    return 0;
}

int th_state_open(struct th_state **state, const char *dir, struct th_error *error)
{
    char boot_id[37] = "";
    FILE *file = fopen(BOOT_ID_PATH, "re");
    if (!file || !fgets(boot_id, sizeof(boot_id), file)) {
        boot_id[0] = 0;
        th_log_warning("cannot read " BOOT_ID_PATH ", so a crash will count as a power loss");
    }
    if (file)
        fclose(file);
    return th_state_open_in_boot(state, dir, boot_id, error);
}

void th_state_close(struct th_state *state)
{
    if (!state)
        return;
    if (state->stale_ticks)
        th_store_compact(state);
    /* The marks must be on disk before anything says that they are. */
    int result = th_slots_sync(&state->ledger.slots);
    state->status.running = false;
    if (!result)
        result = th_store_save_status(state);
    if (result)
        th_log_error("cannot record the clean stop in state_dir: %s; after a reboot every peer "
                     "will need new keys",
                     strerror(-result));
    free_state(state);
}
