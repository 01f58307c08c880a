#include "control/state/state.h"

#include <errno.h>
#include <openssl/evp.h>
#include <stdlib.h>
#include <string.h>
#include <twinhop/suite.h>

#include "control/state/compact.h"
#include "control/state/replay.h"
#include "control/state/store.h"

#define STALE_TICKS_MAX 600

uint64_t th_state_digest(const struct th_state *state, const void *data, size_t len)
{
    /* Finding the algorithm costs more than hashing a key. Only the control core comes here. */
    static EVP_MD *sha256;
    if (!sha256)
        sha256 = EVP_MD_fetch(NULL, "SHA256", NULL);
    uint8_t hash[EVP_MAX_MD_SIZE];
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    /* Going on without a fingerprint could let a key in twice. */
    if (!sha256 || !context || !EVP_DigestInit_ex(context, sha256, NULL) ||
        (state && !EVP_DigestUpdate(context, state->journal.header.salt, TH_SALT_LEN)) ||
        !EVP_DigestUpdate(context, data, len) || !EVP_DigestFinal_ex(context, hash, NULL))
        abort();
    EVP_MD_CTX_free(context);
    uint64_t digest;
    memcpy(&digest, hash, sizeof(digest));
    return digest ? digest : 1;
}

uint64_t th_state_fingerprint(const struct th_state *state, const uint8_t *master, size_t len)
{
    /* The KDF pads GCM's 12-byte salt with zeros to AES-CM's 14, so length must not count. */
    uint8_t padded[TH_MASTER_MAX] = {0};
    memcpy(padded, master, len);
    uint64_t fingerprint = th_state_digest(state, padded, sizeof(padded));
    explicit_bzero(padded, sizeof(padded));
    return fingerprint;
}

enum th_key_status th_state_key_status(const struct th_state *state, uint64_t fingerprint)
{
    if (th_hash_find(&state->ledger.keys, fingerprint))
        return TH_KEY_IN_USE;
    return th_retired_has(&state->retired, fingerprint) ? TH_KEY_RETIRED : TH_KEY_NEW;
}

int th_state_reserve_key(struct th_state *state, uint64_t fingerprint, struct th_key_marks **marks,
                         struct th_error *error)
{
    if (th_state_key_status(state, fingerprint) != TH_KEY_NEW)
        return th_fail(error, 409, "key_reused", NULL, "this key has been used; make new keys");
    struct th_key_marks *made = th_key_marks_new(&state->ledger, fingerprint);
    if (!made)
        return th_fail_no_memory(error);
    int result = th_key_marks_make_head(made);
    if (result) {
        th_key_marks_free(made);
        return th_disk_fail(error, result);
    }
    *marks = made;
    return 0;
}

void th_state_cancel_key(struct th_key_marks *marks)
{
    th_key_marks_erase(marks);
}

bool th_state_lost_records(const struct th_state *state)
{
    return state->status.records_lost;
}

static int note_configured_keys(struct th_state *state, const uint64_t *fingerprints, size_t count)
{
    struct th_journal_record record = {
        .type = state->status.records_lost ? TH_RECORD_CONFIGURED_RETIRED : TH_RECORD_CONFIGURED,
        .body = fingerprints,
        .body_len = count * sizeof(*fingerprints)};
    int result = th_journal_reserve(&state->journal, record.body_len + th_store_spare(state));
    if (!result)
        result = th_store_append(state, &record);
    if (!result)
        result = th_store_replay(state, &record, 0);
    return result ? result : th_store_sync(state);
}

int th_state_note_configured_keys(struct th_state *state, const uint64_t *fingerprints,
                                  size_t count, struct th_error *error)
{
    int result = count ? note_configured_keys(state, fingerprints, count) : 0;
    if (!result && state->status.records_lost) {
        state->status.records_lost = false;
        result = th_store_save_status(state);
    }
    return result ? th_disk_fail(error, result) : 0;
}

int th_state_read(const struct th_state *state, const struct th_entry *entry, char **data,
                  size_t *len, struct th_error *error)
{
    const size_t skip = sizeof(struct th_journal_record_header) + sizeof(struct th_entry_record);
    char *record = malloc(entry->size);
    int result =
        record ? th_journal_read(&state->journal, entry->offset, record, entry->size) : -ENOMEM;
    if (result) {
        free(record);
        return th_disk_fail(error, result);
    }
    *len = entry->size - skip;
    memmove(record, record + skip, *len);
    explicit_bzero(record + *len, skip);
    *data = record;
    return 0;
}

int th_state_stage(struct th_state *state, struct th_entry *entry,
                   struct th_key_marks *const *marks, const void *data, size_t len,
                   struct th_error *error)
{
    struct th_entry_record head = {.id = entry->node.key};
    for (unsigned i = 0; i < TH_DIRECTIONS; i++) {
        state->staged.marks[i] = marks ? marks[i] : NULL;
        head.fingerprints[i] = state->staged.marks[i] ? th_key_marks_fingerprint(marks[i]) : 0;
    }
    state->staged.entry = entry;
    state->staged.offset = state->journal.end;
    state->staged.erase = !data;

    struct th_journal_record record = {data ? TH_RECORD_ENTRY : TH_RECORD_ERASE, &head,
                                       sizeof(head), data, data ? len : 0};
    uint64_t size = sizeof(struct th_journal_record_header) + sizeof(head) + record.body_len;
    bool shrinks = !head.fingerprints[TH_RX] && (!data || size < entry->size);
    int result = th_retired_reserve(&state->retired, TH_DIRECTIONS);
    if (!result && !shrinks)
        result = th_journal_reserve(&state->journal, 2 * size + th_store_spare(state));
    if (!result)
        result = th_store_append(state, &record);
    return result ? th_disk_fail(error, result) : 0;
}

void th_state_commit(struct th_state *state)
{
    struct th_entry *entry = state->staged.entry;
    th_entry_set_marks(state, entry, state->staged.marks);
    th_entry_set_record(state, entry, state->staged.offset,
                        (uint32_t)(state->journal.end - state->staged.offset));
    if (state->staged.erase)
        th_state_drop_entry(state, entry);
    th_store_compact_if_large(state);
}

void th_state_abort(struct th_state *state)
{
    /*
     * The count goes back first, so that a crash in between looks like one just after the append.
     */
    int64_t position = state->journal.position - 1;
    th_mark_store(&state->ledger.slots.header->written, (uint64_t)position);
    th_journal_cut(&state->journal, state->staged.offset, position);
}

void th_state_tick(struct th_state *state)
{
    if (state->stale_ticks && state->stale_ticks++ >= STALE_TICKS_MAX) {
        state->stale_ticks = 1;
        th_store_compact(state);
    }
    th_journal_sync_later(&state->journal);
}
