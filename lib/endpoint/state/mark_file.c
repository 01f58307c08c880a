#include "endpoint/state/mark_file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "text/message.h"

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
#define CHAIN_BITS 14
/* The highest index of SRTP, with room for what was reserved above it. */
#define VALUE_MAX (2 * TH_SRTP_LIMIT)
static const char header[RECORD_LEN] = "twinhop endpoint state, version 1\n";

static off_t offset_of(size_t slot)
{
    return (off_t)(slot + 1) * RECORD_LEN;
}

static bool same_name(const struct th_mark_name *a, const struct th_mark_name *b)
{
    return memcmp(a, b, sizeof(*a)) == 0;
}

static struct th_mark_name name_in(const uint8_t *record)
{
    struct th_mark_name name = {.kind = th_load32(record + KIND_AT),
                                .ssrc = th_load32(record + SSRC_AT)};
    memcpy(&name.key, record, sizeof(name.key));
    return name;
}

static bool is_intact(const uint8_t *record)
{
    struct th_key_id digest = th_key_id(record, DIGEST_AT);
    return memcmp(record + DIGEST_AT, &digest, sizeof(digest)) == 0 &&
           th_load64(record + VALUE_AT) <= VALUE_MAX;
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

static uint32_t *chain_of(const struct th_mark_file *marks, uint32_t ssrc)
{
    return &marks->chains[ssrc * 0x9e3779b1U >> (32 - CHAIN_BITS)];
}

static int reserve_slot(struct th_mark_file *marks, size_t at)
{
    if (at < marks->count || at % RECORDS_AT_ONCE)
        return 0;
    struct th_mark_slot *slots = reallocarray(marks->slots, at + RECORDS_AT_ONCE, sizeof(*slots));
    if (!slots)
        return -ENOMEM;
    marks->slots = slots;
    return 0;
}

/* Indexes a record. `at` is a slot in use, or the next one after reserve_slot(). */
static void set_slot(struct th_mark_file *marks, size_t at, const uint8_t *record)
{
    struct th_mark_slot *slot = &marks->slots[at];
    struct th_mark_name name = name_in(record);
    slot->written_at = th_load32(record + TIME_AT);
    if (at == marks->count) {
        marks->count++;
    } else if (same_name(&slot->name, &name)) {
        return;
    } else {
        uint32_t *link = chain_of(marks, slot->name.ssrc);
        while (*link != at + 1)
            link = &marks->slots[*link - 1].next;
        *link = slot->next;
    }
    slot->name = name;
    slot->next = *chain_of(marks, name.ssrc);
    *chain_of(marks, name.ssrc) = (uint32_t)at + 1;
}

static int store(struct th_mark_file *marks, size_t at, const struct th_mark_name *name,
                 uint64_t value)
{
    uint8_t record[RECORD_LEN] = {0};
    memcpy(record, &name->key, sizeof(name->key));
    th_store32(record + KIND_AT, name->kind);
    th_store32(record + SSRC_AT, name->ssrc);
    th_store64(record + VALUE_AT, value);
    th_store32(record + TIME_AT, (uint32_t)time(NULL));
    struct th_key_id digest = th_key_id(record, DIGEST_AT);
    memcpy(record + DIGEST_AT, &digest, sizeof(digest));

    int error = reserve_slot(marks, at);
    if (!error)
        error = (at == marks->count ? append : write_at)(marks->fd, record, offset_of(at));
    if (!error)
        set_slot(marks, at, record);
    return error;
}

typedef int record_reader(void *context, size_t at, const uint8_t *record);

/* Calls `take` for each record from number `first` on. */
static int read_records(int fd, size_t first, record_reader *take, void *context)
{
    uint8_t records[RECORDS_AT_ONCE][RECORD_LEN];
    ssize_t got = pread(fd, records, RECORD_LEN, 0);
    if (got != RECORD_LEN || memcmp(records, header, RECORD_LEN) != 0)
        return got < 0 ? -errno : -EBADMSG;
    for (size_t at = first; (got = pread(fd, records, sizeof(records), offset_of(at))) > 0;) {
        for (size_t i = 0; i < (size_t)got / RECORD_LEN; i++, at++) {
            int error = at < TH_MARKS_MAX ? take(context, at, records[i]) : -EBADMSG;
            if (error)
                return error;
        }
        if (got % RECORD_LEN)
            return -EBADMSG;
    }
    return got < 0 ? -errno : 0;
}

static int load_record(void *context, size_t at, const uint8_t *record)
{
    struct th_mark_file *marks = context;
    struct th_mark_name name = name_in(record);
    /* A record that is known already is checked when its value is read. */
    bool known = at < marks->count && same_name(&marks->slots[at].name, &name);
    int error = known || is_intact(record) ? reserve_slot(marks, at) : -EBADMSG;
    if (!error)
        set_slot(marks, at, record);
    return error;
}

/* The file's name must be as durable as its contents. */
static int start_file(const struct th_mark_file *marks)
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

static int load(struct th_mark_file *marks)
{
    struct stat status;
    if (fstat(marks->fd, &status) < 0)
        return -errno;
    if (!S_ISREG(status.st_mode) || (marks->count && status.st_size < offset_of(marks->count)))
        return -EBADMSG;
    if (status.st_size == 0)
        return start_file(marks);
    /* Only in a full file can another process have given a slot a new name. */
    bool full = status.st_size >= offset_of(TH_MARKS_MAX);
    return read_records(marks->fd, full ? 0 : marks->count, load_record, marks);
}

int th_mark_file_lock(struct th_mark_file *marks)
{
    if (!marks->shared)
        return 0;
    return flock(marks->fd, LOCK_EX) < 0 ? -errno : load(marks);
}

void th_mark_file_unlock(const struct th_mark_file *marks)
{
    if (marks->shared)
        flock(marks->fd, LOCK_UN);
}

int th_mark_file_open(struct th_mark_file *marks, const char *path, bool shared)
{
    *marks = (struct th_mark_file){.path = strdup(path),
                                   .fd = -1,
                                   .shared = shared,
                                   .chains = calloc(1U << CHAIN_BITS, sizeof(uint32_t))};
    if (!marks->path || !marks->chains) {
        th_mark_file_close(marks);
        return -ENOMEM;
    }
    marks->fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    int error = marks->fd < 0 || flock(marks->fd, shared ? LOCK_EX : LOCK_EX | LOCK_NB) < 0
                    ? -errno
                    : load(marks);
    th_mark_file_unlock(marks);
    if (error)
        th_mark_file_close(marks);
    return error;
}

void th_mark_file_close(struct th_mark_file *marks)
{
    if (marks->path && marks->fd >= 0)
        close(marks->fd);
    free(marks->slots);
    free(marks->chains);
    free(marks->path);
    *marks = (struct th_mark_file){0};
}

bool th_mark_file_explain(const char *path, int error)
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

/* Returns the mark's slot, or `count` if it has none. */
static size_t find(const struct th_mark_file *marks, const struct th_mark_name *name)
{
    uint32_t link = *chain_of(marks, name->ssrc);
    while (link && !same_name(&marks->slots[link - 1].name, name))
        link = marks->slots[link - 1].next;
    return link ? link - 1 : marks->count;
}

static int raise_to_slot(const struct th_mark_file *marks, size_t at, uint64_t *value)
{
    uint8_t record[RECORD_LEN];
    ssize_t got = pread(marks->fd, record, RECORD_LEN, offset_of(at));
    if (got != RECORD_LEN)
        return got < 0 ? -errno : -EBADMSG;
    struct th_mark_name name = name_in(record);
    if (!is_intact(record) || !same_name(&name, &marks->slots[at].name))
        return -EBADMSG;
    uint64_t stored = th_load64(record + VALUE_AT);
    *value = stored > *value ? stored : *value;
    return 0;
}

/* The two layers form the same nonces, so what a key sealed as one counts for the other too. */
static bool same_nonces(uint32_t kind, uint32_t other)
{
    return kind == other || (kind <= TH_COUNTER_INNER && other <= TH_COUNTER_INNER);
}

static int raise_to_chain(const struct th_mark_file *marks, const struct th_mark_name *name,
                          uint32_t ssrc, uint32_t floor_flag, uint64_t *value)
{
    int error = 0;
    for (uint32_t link = *chain_of(marks, ssrc); link && !error;
         link = marks->slots[link - 1].next) {
        const struct th_mark_name *stored = &marks->slots[link - 1].name;
        if (stored->ssrc == ssrc && same_nonces(stored->kind ^ floor_flag, name->kind) &&
            th_key_id_equal(&stored->key, &name->key))
            error = raise_to_slot(marks, link - 1, value);
    }
    return error;
}

int th_mark_file_get(const struct th_mark_file *marks, const struct th_mark_name *name,
                     uint64_t *value)
{
    int error = raise_to_chain(marks, name, name->ssrc, 0, value);
    return error || name->kind > TH_COUNTER_RTCP
               ? error
               : raise_to_chain(marks, name, 0, TH_MARK_FLOOR, value);
}

/*
 * Chooses the slot to evict, or returns `count` if none can go. Marks of what was received go
 * first, until they fill only a quarter of the file.
 */
static size_t longest_unused(const struct th_mark_file *marks)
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

/* Evicting a mark of what was sent raises the floor under all its key's SSRCs, so none is lost. */
static int make_room(struct th_mark_file *marks, size_t *at)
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
            return error ? error : th_mark_file_sync(marks);
    }
    return -EFBIG;
}

int th_mark_file_put(struct th_mark_file *marks, const struct th_mark_name *name, uint64_t value)
{
    size_t at = find(marks, name);
    int error = at == TH_MARKS_MAX ? make_room(marks, &at) : 0;
    return error ? error : store(marks, at, name, value);
}

int th_mark_file_sync(const struct th_mark_file *marks)
{
    return fdatasync(marks->fd) < 0 ? -errno : 0;
}

bool th_mark_file_sent_under(const struct th_mark_file *marks, const struct th_key_id *key)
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

static int visit_record(void *context, size_t at, const uint8_t *record)
{
    (void)at;
    struct visit *visit = context;
    struct th_mark_name name = name_in(record);
    if (visit->key && !th_key_id_equal(&name.key, visit->key))
        return 0;
    if (is_intact(record))
        return visit->visit(visit->context, &name, th_load64(record + VALUE_AT));
    visit->damaged = true;
    return 0;
}

int th_mark_file_visit(int fd, const struct th_key_id *key, th_mark_visitor *visit, void *context)
{
    struct visit progress = {key, visit, context, false};
    int error = read_records(fd, 0, visit_record, &progress);
    return !error && progress.damaged ? -EBADMSG : error;
}
