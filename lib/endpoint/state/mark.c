#include "endpoint/state/mark.h"

#include <errno.h>

#include "text/message.h"

/* A crash skips at most this many indexes, so a receiver can still tell the rollover counter. */
static const uint64_t reserve[] = {
    [TH_COUNTER_HOP] = 4096, [TH_COUNTER_INNER] = 4096, [TH_COUNTER_RTCP] = 512};

/* The files of one mark, and the first of them to fail. */
struct access {
    struct th_mark_file *files[2];
    size_t count;
    const char *failed;
    int error;
};

static struct th_mark_file *ledger_of(struct th_key_state *state, const struct th_mark_name *name)
{
    if (!th_mark_is_received(name->kind)) {
        bool hop = th_key_id_equal(&state->keys[TH_ROLE_SEND_KEY].key, &name->key);
        return &state->keys[hop ? TH_ROLE_SEND_KEY : TH_ROLE_INNER_KEY].marks;
    }
    /* Several receivers have a sender's inner key, so its marks go with each one's hop key. */
    struct th_ledger_file *old = &state->old_receive_key;
    return old->open && th_key_id_equal(&old->key, &name->key)
               ? &old->marks
               : &state->keys[TH_ROLE_RECEIVE_KEY].marks;
}

static void check(struct access *access, size_t file, int error)
{
    if (error && !access->error) {
        access->error = error;
        access->failed = access->files[file]->path;
    }
}

static struct access lock_files(struct th_mark_file *file, struct th_mark_file *ledger)
{
    struct access access = {.files = {file, ledger}, .count = ledger->path ? 2 : 1};
    check(&access, 1, th_mark_file_lock(ledger));
    return access;
}

static struct access begin(struct th_key_state *state, const struct th_endpoint_mark *mark)
{
    return lock_files(&state->file, ledger_of(state, &mark->name));
}

static uint64_t read_mark(struct access *access, const struct th_endpoint_mark *mark)
{
    uint64_t value = 0;
    for (size_t i = 0; i < access->count; i++)
        check(access, i, th_mark_file_get(access->files[i], &mark->name, &value));
    return value;
}

static void write_mark(struct access *access, const struct th_endpoint_mark *mark, uint64_t value)
{
    for (size_t i = 0; i < access->count; i++)
        check(access, i, th_mark_file_put(access->files[i], &mark->name, value));
}

static void write_durably(struct access *access, const struct th_endpoint_mark *mark,
                          uint64_t value)
{
    write_mark(access, mark, value);
    for (size_t i = 0; i < access->count; i++)
        check(access, i, th_mark_file_sync(access->files[i]));
}

static int finish(const struct access *access)
{
    th_mark_file_unlock(access->files[1]);
    if (access->error)
        th_mark_file_explain(access->failed, access->error);
    return access->error ? -EIO : 0;
}

int th_key_mark_open(struct th_key_state *state, struct th_endpoint_mark *mark,
                     const struct th_mark_name *name)
{
    *mark = (struct th_endpoint_mark){.name = *name};
    struct access access = begin(state, mark);
    mark->floor = mark->next = mark->reserved = read_mark(&access, mark);
    mark->open = !access.error;
    return finish(&access);
}

static int reserve_from(struct th_key_state *state, struct th_endpoint_mark *mark, uint64_t value)
{
    struct access access = begin(state, mark);
    uint64_t stored = read_mark(&access, mark);
    if (stored > mark->reserved)
        mark->floor = mark->next = mark->reserved = stored;
    if (!access.error && value >= mark->floor) {
        uint64_t until = value + reserve[mark->name.kind];
        write_durably(&access, mark, until);
        mark->reserved = access.error ? mark->reserved : until;
    }
    return finish(&access);
}

int th_key_mark_claim(struct th_key_state *state, struct th_endpoint_mark *mark, uint64_t value)
{
    if (value >= mark->reserved && reserve_from(state, mark, value) < 0)
        return -EIO;
    if (value < mark->floor)
        return -EEXIST;
    if (value >= mark->next)
        mark->next = value + 1;
    return 0;
}

void th_key_mark_note(struct th_key_state *state, struct th_endpoint_mark *mark, uint64_t value)
{
    if (value < mark->next)
        return;
    mark->next = mark->reserved = value + 1;
    struct access access = begin(state, mark);
    write_mark(&access, mark, mark->next);
    if (access.error && !state->warned_of_received)
        th_warn("cannot record what was received in %s: %s; a replay may pass after a restart",
                access.failed, strerror(-access.error));
    state->warned_of_received |= access.error != 0;
}

void th_key_mark_release(struct th_key_state *state, struct th_endpoint_mark *mark)
{
    if (mark->next == mark->reserved)
        return;
    struct access access = begin(state, mark);
    /*
     * A higher stored mark is another endpoint's. After a failure the reservation stays, which is
     * safe.
     */
    if (read_mark(&access, mark) == mark->reserved && !access.error)
        write_mark(&access, mark, mark->next);
    mark->reserved = mark->next;
    th_mark_file_unlock(access.files[1]);
}

bool th_key_mark_take_epoch(struct th_mark_file *file, struct th_mark_file *ledger,
                            struct th_key_id key, uint16_t *epoch)
{
    struct th_endpoint_mark mark = {.name = {.key = key, .kind = TH_MARK_EKT_EPOCH}};
    struct access access = lock_files(file, ledger);
    uint64_t next = read_mark(&access, &mark);
    if (!access.error && next <= UINT16_MAX)
        write_durably(&access, &mark, next + 1);
    *epoch = (uint16_t)next;
    return finish(&access) == 0 &&
           (next <= UINT16_MAX ||
            th_refuse("this EKT key has announced 65,536 inner keys; make new keys"));
}
