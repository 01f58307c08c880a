#include "marks.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "scan.h"

/*
 * The file is a header and then one record for each mark: key id, kind, SSRC, value, time, zeros,
 * and a digest of all that. No record straddles a sector, so a write is never torn.
 */
#define RECORD_LEN 64
#define KIND_AT 16
#define SSRC_AT 20
#define VALUE_AT 24
#define TIME_AT 32
#define DIGEST_AT 48
#define RECORDS_AT_ONCE 256
/* The highest index of SRTP, with room for what was reserved above it. */
#define VALUE_MAX (2 * TH_SRTP_LIMIT)
static const char header[RECORD_LEN] = "twinhop endpoint state, version 1\n";

static off_t offset_of(size_t slot)
{
    return (off_t)(slot + 1) * RECORD_LEN;
}

static bool decode(const uint8_t *record, struct th_mark_slot *slot, uint64_t *value)
{
    struct th_key_id digest = th_key_id(record, DIGEST_AT);
    memcpy(&slot->name.key, record, sizeof(slot->name.key));
    slot->name.kind = th_load32(record + KIND_AT);
    slot->name.ssrc = th_load32(record + SSRC_AT);
    slot->written_at = th_load32(record + TIME_AT);
    *value = th_load64(record + VALUE_AT);
    return memcmp(record + DIGEST_AT, &digest, sizeof(digest)) == 0 && *value <= VALUE_MAX;
}

static int write_at(int fd, const void *record, off_t offset)
{
    ssize_t written = pwrite(fd, record, RECORD_LEN, offset);
    return written == RECORD_LEN ? 0 : written < 0 ? -errno : -ENOSPC;
}

/* Half a record would make the whole file count as damaged. */
static int append(int fd, const void *record, off_t end)
{
    int error = write_at(fd, record, end);
    return error && ftruncate(fd, end) < 0 ? -errno : error;
}

static int reserve_slots(struct th_marks *marks, size_t count)
{
    size_t rounded = (count / RECORDS_AT_ONCE + 1) * RECORDS_AT_ONCE;
    struct th_mark_slot *slots = reallocarray(marks->slots, rounded, sizeof(*slots));
    if (!slots)
        return -ENOMEM;
    marks->slots = slots;
    return 0;
}

static int store(struct th_marks *marks, size_t at, const struct th_mark_name *name, uint64_t value)
{
    struct th_mark_slot slot = {*name, (uint32_t)time(NULL)};
    uint8_t record[RECORD_LEN] = {0};
    memcpy(record, &name->key, sizeof(name->key));
    th_store32(record + KIND_AT, name->kind);
    th_store32(record + SSRC_AT, name->ssrc);
    th_store64(record + VALUE_AT, value);
    th_store32(record + TIME_AT, slot.written_at);
    struct th_key_id digest = th_key_id(record, DIGEST_AT);
    memcpy(record + DIGEST_AT, &digest, sizeof(digest));

    bool grows = at == marks->count;
    int error = grows ? reserve_slots(marks, at + 1) : 0;
    if (!error)
        error = (grows ? append : write_at)(marks->fd, record, offset_of(at));
    if (error)
        return error;
    marks->slots[at] = slot;
    marks->count += grows;
    return 0;
}

/* Calls `take` for each record from number `first` on. */
static int read_records(int fd, size_t first, int (*take)(void *, const uint8_t *), void *context)
{
    uint8_t records[RECORDS_AT_ONCE][RECORD_LEN];
    ssize_t got = pread(fd, records, RECORD_LEN, 0);
    if (got != RECORD_LEN || memcmp(records, header, RECORD_LEN) != 0)
        return got < 0 ? -errno : -EBADMSG;
    for (size_t at = first; (got = pread(fd, records, sizeof(records), offset_of(at))) > 0;) {
        for (size_t i = 0; i < (size_t)got / RECORD_LEN; i++) {
            int error = at++ < TH_MARKS_MAX ? take(context, records[i]) : -EBADMSG;
            if (error)
                return error;
        }
        if (got % RECORD_LEN)
            return -EBADMSG;
    }
    return got < 0 ? -errno : 0;
}

static int load_record(void *context, const uint8_t *record)
{
    struct th_marks *marks = context;
    uint64_t value = 0;
    int error = reserve_slots(marks, marks->count + 1);
    if (!error && !decode(record, &marks->slots[marks->count], &value))
        error = -EBADMSG;
    marks->count += !error;
    return error;
}

/* The file's name must be as durable as its contents. */
static int start_file(const struct th_marks *marks)
{
    int directory = open(dirname(strdupa(marks->path)), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (directory < 0)
        return -errno;
    int error = append(marks->fd, header, 0);
    if (!error && (fsync(marks->fd) < 0 || fsync(directory) < 0))
        error = -errno;
    close(directory);
    return error;
}

static int load(struct th_marks *marks)
{
    struct stat status;
    if (fstat(marks->fd, &status) < 0)
        return -errno;
    if (!S_ISREG(status.st_mode) || (marks->count && status.st_size < offset_of(marks->count)))
        return -EBADMSG;
    if (status.st_size == 0)
        return start_file(marks);
    /* Only in a full file can another process have given a slot a new name. */
    if (status.st_size >= offset_of(TH_MARKS_MAX))
        marks->count = 0;
    return read_records(marks->fd, marks->count, load_record, marks);
}

int th_marks_lock(struct th_marks *marks)
{
    if (!marks->shared)
        return 0;
    return flock(marks->fd, LOCK_EX) < 0 ? -errno : load(marks);
}

void th_marks_unlock(const struct th_marks *marks)
{
    if (marks->shared)
        flock(marks->fd, LOCK_UN);
}

int th_marks_open(struct th_marks *marks, const char *path, bool shared)
{
    *marks = (struct th_marks){.path = strdup(path), .shared = shared};
    if (!marks->path)
        return -ENOMEM;
    marks->fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    int error = marks->fd < 0 || flock(marks->fd, shared ? LOCK_EX : LOCK_EX | LOCK_NB) < 0
                    ? -errno
                    : load(marks);
    th_marks_unlock(marks);
    if (error)
        th_marks_close(marks);
    return error;
}

void th_marks_close(struct th_marks *marks)
{
    if (marks->path && marks->fd >= 0)
        close(marks->fd);
    free(marks->slots);
    free(marks->path);
    *marks = (struct th_marks){0};
}

bool th_marks_explain(const char *path, int error)
{
    if (error == -EWOULDBLOCK)
        return th_refuse("%s: another endpoint is using these keys; to send and receive, give one "
                         "endpoint both --from and --to",
                         path);
    if (error == -EBADMSG)
        return th_refuse("%s is damaged or is no state file, so these keys may have been used to "
                         "any extent; make new keys and remove it",
                         path);
    return th_refuse("cannot record the used indexes in %s: %s", path, strerror(-error));
}

static bool same_name(const struct th_mark_name *a, const struct th_mark_name *b)
{
    return a->ssrc == b->ssrc && memcmp(a, b, sizeof(*a)) == 0;
}

/* Gives `count` if there is none. */
static size_t find(const struct th_marks *marks, const struct th_mark_name *name)
{
    size_t at = 0;
    while (at < marks->count && !same_name(&marks->slots[at].name, name))
        at++;
    return at;
}

static int raise_to_slot(const struct th_marks *marks, size_t at, uint64_t *value)
{
    uint8_t record[RECORD_LEN];
    struct th_mark_slot slot;
    uint64_t stored = 0;
    ssize_t got = pread(marks->fd, record, RECORD_LEN, offset_of(at));
    if (got != RECORD_LEN || !decode(record, &slot, &stored) ||
        !same_name(&slot.name, &marks->slots[at].name))
        return got < 0 ? -errno : -EBADMSG;
    *value = stored > *value ? stored : *value;
    return 0;
}

/* The two layers form the same nonces, so what a key sealed as one counts for the other too. */
static bool covers(const struct th_mark_name *stored, const struct th_mark_name *name)
{
    uint32_t kind = stored->kind & ~(uint32_t)TH_MARK_FLOOR;
    return (stored->ssrc == name->ssrc || stored->kind != kind) &&
           (kind == name->kind || (kind | name->kind) == TH_COUNTER_INNER ||
            stored->kind == name->kind) &&
           memcmp(&stored->key, &name->key, sizeof(name->key)) == 0;
}

int th_marks_get(const struct th_marks *marks, const struct th_mark_name *name, uint64_t *value)
{
    int error = 0;
    for (size_t at = 0; at < marks->count && !error; at++)
        if (covers(&marks->slots[at].name, name))
            error = raise_to_slot(marks, at, value);
    return error;
}

/* What was received goes first, down to a quarter of the file. Gives `count` if nothing can go. */
static size_t longest_unused(const struct th_marks *marks)
{
    size_t oldest[2] = {marks->count, marks->count};
    size_t received_count = 0;
    for (size_t at = 0; at < marks->count; at++) {
        const struct th_mark_slot *slot = &marks->slots[at];
        bool received = th_mark_is_received(slot->name.kind);
        received_count += received;
        if ((received || slot->name.kind <= TH_COUNTER_RTCP) &&
            (oldest[received] == marks->count ||
             slot->written_at < marks->slots[oldest[received]].written_at))
            oldest[received] = at;
    }
    return oldest[received_count > TH_MARKS_MAX / 4 || oldest[false] == marks->count];
}

/* A mark of what was sent is never lost: it raises the floor under all the SSRCs of its key. */
static int make_room(struct th_marks *marks, size_t *at)
{
    while ((*at = longest_unused(marks)) < marks->count) {
        const struct th_mark_name *old = &marks->slots[*at].name;
        if (th_mark_is_received(old->kind))
            return 0;
        struct th_mark_name floor = {old->key, TH_MARK_FLOOR | old->kind, 0};
        size_t floor_at = find(marks, &floor);
        bool has_floor = floor_at < marks->count;
        uint64_t value = 0;
        int error = raise_to_slot(marks, *at, &value);
        if (!error && has_floor)
            error = raise_to_slot(marks, floor_at, &value);
        if (!error)
            error = store(marks, has_floor ? floor_at : *at, &floor, value);
        if (error || has_floor)
            return error ? error : th_marks_sync(marks);
    }
    return -EFBIG;
}

int th_marks_put(struct th_marks *marks, const struct th_mark_name *name, uint64_t value,
                 size_t *hint)
{
    if (*hint >= marks->count || !same_name(&marks->slots[*hint].name, name))
        *hint = find(marks, name);
    int error = *hint == TH_MARKS_MAX ? make_room(marks, hint) : 0;
    return error ? error : store(marks, *hint, name, value);
}

int th_marks_sync(const struct th_marks *marks)
{
    return fdatasync(marks->fd) < 0 ? -errno : 0;
}

bool th_marks_sent_under(const struct th_marks *marks, const struct th_key_id *key)
{
    for (size_t at = 0; at < marks->count; at++) {
        const struct th_mark_name *name = &marks->slots[at].name;
        if (!th_mark_is_received(name->kind) && th_key_id_equal(&name->key, key))
            return true;
    }
    return false;
}

struct visit {
    const struct th_key_id *key;
    th_mark_visitor *visit;
    void *context;
    bool damaged;
};

static int visit_record(void *context, const uint8_t *record)
{
    struct visit *visit = context;
    struct th_mark_slot slot;
    uint64_t value = 0;
    if (visit->key && memcmp(record, visit->key, sizeof(*visit->key)) != 0)
        return 0;
    if (decode(record, &slot, &value))
        return visit->visit(visit->context, &slot.name, value);
    visit->damaged = true;
    return 0;
}

int th_marks_visit(int fd, const struct th_key_id *key, th_mark_visitor *visit, void *context)
{
    struct visit progress = {key, visit, context, false};
    int error = read_records(fd, 0, visit_record, &progress);
    return !error && progress.damaged ? -EBADMSG : error;
}
