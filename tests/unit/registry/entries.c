#include "entries.h"

#include <stdio.h>
#include <stdlib.h>

struct th_error fault;

struct th_state *open_state(const char *dir, const char *boot_id)
{
    struct th_state *state;
    if (th_state_open_in_boot(&state, dir, boot_id, &fault)) {
        fprintf(stderr, "%s\n", fault.message);
        abort();
    }
    return state;
}

struct th_entry *put_entry(struct th_state *state, struct th_entry *entry, uint64_t n)
{
    struct th_key_marks *marks[TH_DIRECTIONS] = {0};
    const uint64_t data[8] = {n};
    if (!entry)
        entry = th_state_new_entry(state);
    if (th_state_reserve_key(state, 2 * n, &marks[TH_RX], &fault) == 0 &&
        th_state_reserve_key(state, 2 * n + 1, &marks[TH_TX], &fault) == 0 &&
        th_state_stage(state, entry, marks, data, sizeof(data), &fault) == 0) {
        th_state_commit(state);
        return entry;
    }
    for (unsigned i = 0; i < TH_DIRECTIONS; i++)
        if (marks[i])
            th_state_cancel_key(marks[i]);
    if (!entry->size)
        th_state_drop_entry(state, entry);
    return NULL;
}

int erase_entry(struct th_state *state, struct th_entry *entry)
{
    int result = th_state_stage(state, entry, NULL, NULL, 0, &fault);
    if (!result)
        th_state_commit(state);
    return result;
}

struct th_entry *find_entry(const struct th_state *state, uint64_t n)
{
    struct th_entry **entries = th_state_entries(state);
    struct th_entry *found = NULL;
    for (struct th_entry **entry = entries; *entry && !found; entry++) {
        char *data;
        size_t len;
        if (th_state_read(state, *entry, &data, &len, &fault))
            abort();
        if (memcmp(data, &n, sizeof(n)) == 0)
            found = *entry;
        free(data);
    }
    free(entries);
    return found;
}

bool keys_are(const struct th_state *state, uint64_t n, enum th_key_status status)
{
    return th_state_key_status(state, 2 * n) == status &&
           th_state_key_status(state, 2 * n + 1) == status;
}

static struct th_mark *hold(struct th_key_marks *marks, uint32_t ssrc)
{
    struct th_mark *mark;
    if (th_key_marks_hold(marks, TH_MARK_RTP, ssrc, &mark, &fault))
        abort();
    return mark;
}

void set_mark(struct th_key_marks *marks, uint32_t ssrc, uint64_t value)
{
    th_mark_store(hold(marks, ssrc), value);
    th_key_marks_release(marks, TH_MARK_RTP, ssrc);
}

uint64_t get_mark(struct th_key_marks *marks, uint32_t ssrc)
{
    uint64_t value = th_mark_load(hold(marks, ssrc));
    th_key_marks_release(marks, TH_MARK_RTP, ssrc);
    return value;
}
