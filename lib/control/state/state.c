/* The state while the relay runs. */
#include <errno.h>
#include <openssl/evp.h>
#include <stdlib.h>
#include <string.h>
#include <twinhop/suite.h>

#include "control/state/store.h"

#define SPARE_FOR_STATUS ((uint64_t)16 * 1024)
#define STALE_TICKS_MAX 600

uint64_t th_state_digest(const struct th_state *state, const void *data, size_t len)
{
    uint8_t hash[EVP_MAX_MD_SIZE];
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    /* Going on without a fingerprint could let a key in twice. */
    if (!context || !EVP_DigestInit_ex(context, EVP_sha256(), NULL) ||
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

uint64_t th_book_fingerprint(const struct th_book *book)
{
    return book->node.key;
}

enum th_key_status th_state_key_status(const struct th_state *state, uint64_t fingerprint)
{
    if (th_hash_find(&state->ledger.books, fingerprint))
        return TH_KEY_IN_USE;
    return th_retired_has(&state->retired, fingerprint) ? TH_KEY_RETIRED : TH_KEY_NEW;
}

int th_state_claim(struct th_state *state, uint64_t fingerprint, struct th_book **book,
                   struct th_error *error)
{
    if (th_state_key_status(state, fingerprint) != TH_KEY_NEW)
        return th_fail(error, 409, "key_reused", NULL, "this key has been used; make new keys");
    struct th_book *made = th_book_new(&state->ledger, fingerprint);
    if (!made)
        return th_fail_no_memory(error);
    int result = th_book_make_head(made);
    if (result) {
        th_book_free(made);
        return th_disk_fail(error, result);
    }
    *book = made;
    return 0;
}

void th_state_unclaim(struct th_book *book)
{
    th_book_erase(book);
}

uint64_t th_store_spare(const struct th_state *state)
{
    return state->entry_bytes + SPARE_FOR_STATUS;
}

/* The marks file counts the records too, which shows at start-up if either file has lost any. */
static int append(struct th_state *state, const struct th_record *record)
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
     * A crash can leave the marks file one record behind. Writing this twice puts a copy of that
     * file from before this start or stop further behind than that.
     */
    struct th_record record = {
        .type = TH_RECORD_STATUS, .head = &state->status, .head_len = sizeof(state->status)};
    int result = append(state, &record);
    if (!result)
        result = append(state, &record);
    return result ? result : th_store_sync(state);
}

bool th_state_has_forgotten(const struct th_state *state)
{
    return state->status.forgotten;
}

static int file_keys(struct th_state *state, const uint64_t *fingerprints, size_t count)
{
    struct th_record record = {.type = state->status.forgotten ? TH_RECORD_SPENT : TH_RECORD_FILED,
                               .body = fingerprints,
                               .body_len = count * sizeof(*fingerprints)};
    int result = th_journal_reserve(&state->journal, record.body_len + th_store_spare(state));
    if (!result)
        result = append(state, &record);
    if (!result)
        result = th_store_replay(state, &record, 0);
    return result ? result : th_store_sync(state);
}

int th_state_file_keys(struct th_state *state, const uint64_t *fingerprints, size_t count,
                       struct th_error *error)
{
    int result = count ? file_keys(state, fingerprints, count) : 0;
    if (!result && state->status.forgotten) {
        state->status.forgotten = false;
        result = th_store_save_status(state);
    }
    return result ? th_disk_fail(error, result) : 0;
}

struct th_entry *th_store_add_entry(struct th_state *state, uint64_t id)
{
    struct th_entry *entry = calloc(1, sizeof(*entry));
    if (!entry)
        return NULL;
    entry->node.key = id;
    th_hash_add(&state->entries, &entry->node);
    if (id > state->last_id)
        state->last_id = id;
    return entry;
}

struct th_entry *th_state_new_entry(struct th_state *state)
{
    return th_store_add_entry(state, state->last_id + 1);
}

void th_state_drop_entry(struct th_state *state, struct th_entry *entry)
{
    state->entry_bytes -= entry->size;
    th_hash_remove(&state->entries, &entry->node);
    free(entry);
}

struct th_entry *th_state_find(const struct th_state *state, uint64_t id)
{
    struct th_node *node = th_hash_find(&state->entries, id);
    return node ? TH_CONTAINER(node, struct th_entry, node) : NULL;
}

static int by_id(const void *a, const void *b)
{
    uint64_t first = (*(struct th_entry *const *)a)->node.key;
    uint64_t second = (*(struct th_entry *const *)b)->node.key;
    return (first > second) - (first < second);
}

struct th_entry **th_state_entries(const struct th_state *state)
{
    struct th_entry **entries = calloc(state->entries.count + 1, sizeof(struct th_entry *));
    if (!entries)
        return NULL;
    size_t count = 0;
    for (struct th_node *node = NULL; (node = th_hash_walk(&state->entries, node));)
        entries[count++] = TH_CONTAINER(node, struct th_entry, node);
    qsort(entries, count, sizeof(struct th_entry *), by_id);
    return entries;
}

int th_state_read(const struct th_state *state, const struct th_entry *entry, char **data,
                  size_t *len, struct th_error *error)
{
    const size_t skip = sizeof(struct th_record_header) + sizeof(struct th_entry_record);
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

int th_state_stage(struct th_state *state, struct th_entry *entry, struct th_book *const *books,
                   const void *data, size_t len, struct th_error *error)
{
    struct th_entry_record head = {.id = entry->node.key};
    for (unsigned i = 0; i < TH_DIRECTIONS; i++) {
        state->staged.books[i] = books ? books[i] : NULL;
        head.fingerprints[i] = state->staged.books[i] ? th_book_fingerprint(books[i]) : 0;
    }
    state->staged.entry = entry;
    state->staged.offset = state->journal.end;
    state->staged.erase = !data;

    struct th_record record = {data ? TH_RECORD_ENTRY : TH_RECORD_ERASE, &head, sizeof(head), data,
                               data ? len : 0};
    uint64_t size = sizeof(struct th_record_header) + sizeof(head) + record.body_len;
    bool shrinks = !head.fingerprints[TH_RX] && (!data || size < entry->size);
    int result = th_retired_reserve(&state->retired, TH_DIRECTIONS);
    if (!result && !shrinks)
        result = th_journal_reserve(&state->journal, 2 * size + th_store_spare(state));
    if (!result)
        result = append(state, &record);
    return result ? th_disk_fail(error, result) : 0;
}

void th_store_set_books(struct th_state *state, struct th_entry *entry,
                        struct th_book *const books[TH_DIRECTIONS])
{
    for (unsigned i = 0; i < TH_DIRECTIONS; i++) {
        struct th_book *old = entry->books[i];
        entry->books[i] = books[i];
        if (!old || old == books[i])
            continue;
        th_retired_add(&state->retired, th_book_fingerprint(old));
        th_book_erase(old);
        if (!state->stale_ticks)
            state->stale_ticks = 1;
    }
}

void th_store_set_record(struct th_state *state, struct th_entry *entry, uint64_t offset,
                         uint32_t size)
{
    state->entry_bytes = state->entry_bytes - entry->size + size;
    entry->offset = offset;
    entry->size = size;
}

void th_state_commit(struct th_state *state)
{
    struct th_entry *entry = state->staged.entry;
    th_store_set_books(state, entry, state->staged.books);
    th_store_set_record(state, entry, state->staged.offset,
                        (uint32_t)(state->journal.end - state->staged.offset));
    if (state->staged.erase)
        th_state_drop_entry(state, entry);
    th_store_compact_if_large(state);
}

void th_state_abort(struct th_state *state)
{
    /* In this order a crash in between looks like one just after the append. */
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
