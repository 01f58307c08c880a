#include "control/state/journal.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#define NAME "journal"
#define NEXT_NAME "journal.new"
#define MAGIC "twinhopJ"
#define RECORD_MAGIC 0xf7c1 /* never found in UTF-8 */
#define RESERVE_STEP ((uint64_t)64 * 1024)
#define REWRITE_BUFFER ((size_t)256 * 1024)

static uint32_t record_check(const struct th_journal *journal,
                             const struct th_journal_record_header *header,
                             const struct th_journal_record *record)
{
    uint32_t crc = th_disk_crc(UINT32_MAX, journal->header.salt, TH_SALT_LEN);
    crc = th_disk_crc(crc, (const char *)header + sizeof(header->check),
                      sizeof(*header) - sizeof(header->check));
    crc = th_disk_crc(crc, record->head, record->head_len);
    return th_disk_crc(crc, record->body, record->body_len);
}

static struct th_journal_record_header frame(const struct th_journal *journal,
                                             const struct th_journal_record *record)
{
    struct th_journal_record_header header = {.magic = RECORD_MAGIC,
                                              .type = record->type,
                                              .len =
                                                  (uint32_t)(record->head_len + record->body_len)};
    header.check = record_check(journal, &header, record);
    return header;
}

static bool parse(const struct th_journal *journal, const uint8_t *data, size_t size,
                  struct th_journal_record *record)
{
    struct th_journal_record_header header;
    if (size < sizeof(header))
        return false;
    memcpy(&header, data, sizeof(header));
    if (header.magic != RECORD_MAGIC || header.len > size - sizeof(header))
        return false;
    *record = (struct th_journal_record){
        .type = header.type, .body = data + sizeof(header), .body_len = header.len};
    return header.check == record_check(journal, &header, record);
}

/* `*data` is NULL for a file that is missing or empty. */
static int map_file(int fd, const uint8_t **data, size_t *size)
{
    struct stat info = {0};
    *data = NULL;
    *size = 0;
    if (fd >= 0 && fstat(fd, &info))
        return -errno;
    if (!info.st_size)
        return 0;
    void *map = mmap(NULL, (size_t)info.st_size, PROT_READ, MAP_SHARED, fd, 0);
    if (map == MAP_FAILED)
        return -errno;
    madvise(map, (size_t)info.st_size, MADV_DONTDUMP);
    *data = map;
    *size = (size_t)info.st_size;
    return 0;
}

int th_journal_open(struct th_journal *journal, int dir, enum th_file_status *status)
{
    int fd = th_disk_open(dir, NAME, 0);
    *journal = (struct th_journal){.dir = dir, .fd = fd < 0 ? -1 : fd};
    if (fd < 0 && fd != -ENOENT)
        return fd;
    *status = fd < 0 ? TH_FILE_MISSING : th_disk_read_header(fd, MAGIC, &journal->header);
    if (*status != TH_FILE_NEWER)
        unlinkat(dir, NEXT_NAME, 0);
    return 0;
}

static void finish_sync(struct th_journal *journal)
{
    const struct aiocb *const list[] = {&journal->sync};
    if (!journal->syncing)
        return;
    while (aio_error(&journal->sync) == EINPROGRESS)
        aio_suspend(list, 1, NULL);
    journal->unsynced |= aio_return(&journal->sync) != 0;
    journal->syncing = false;
}

void th_journal_close(struct th_journal *journal)
{
    finish_sync(journal);
    if (journal->fd >= 0)
        close(journal->fd);
    journal->fd = -1;
}

int th_journal_replay(struct th_journal *journal, th_journal_replay_fn *fn, void *context,
                      struct th_journal_tail *tail)
{
    const uint8_t *data;
    size_t size;
    int result = map_file(journal->fd, &data, &size);
    *tail = (struct th_journal_tail){0};
    journal->position = journal->header.base;
    journal->end = sizeof(journal->header);
    for (size_t offset = journal->end; !result && offset < size;) {
        struct th_journal_record record;
        if (!parse(journal, data + offset, size - offset, &record)) {
            tail->garbage = true;
            offset++;
            continue;
        }
        result = fn(context, &record, offset);
        offset += sizeof(struct th_journal_record_header) + record.body_len;
        tail->records = tail->garbage;
        if (!tail->garbage) {
            journal->position++;
            journal->end = offset;
        }
    }
    if (data)
        munmap((void *)data, size);
    return result;
}

static int allocate(struct th_journal *journal, uint64_t end)
{
    uint64_t start = journal->reserved > journal->end ? journal->reserved : journal->end;
    if (end > start &&
        fallocate(journal->fd, FALLOC_FL_KEEP_SIZE, (off_t)start, (off_t)(end - start)) &&
        errno != EOPNOTSUPP)
        return -errno;
    journal->reserved = end;
    return 0;
}

int th_journal_reserve(struct th_journal *journal, uint64_t len)
{
    uint64_t end = journal->end + len;
    if (end <= journal->reserved || !allocate(journal, end + RESERVE_STEP))
        return 0;
    return allocate(journal, end);
}

int th_journal_cut(struct th_journal *journal, uint64_t end, int64_t position)
{
    uint64_t reserved = journal->reserved;
    journal->end = end;
    journal->position = position;
    if (ftruncate(journal->fd, (off_t)end))
        return -errno;
    /* Truncating also gave the reserved space back, so it is reserved again. */
    journal->reserved = 0;
    allocate(journal, reserved);
    return 0;
}

int th_journal_append(struct th_journal *journal, const struct th_journal_record *record)
{
    struct th_journal_record_header header = frame(journal, record);
    struct iovec parts[] = {{&header, sizeof(header)},
                            {(void *)record->head, record->head_len},
                            {(void *)record->body, record->body_len}};
    size_t size = sizeof(header) + header.len;
    ssize_t wrote = pwritev(journal->fd, parts, 3, (off_t)journal->end);
    if (wrote != (ssize_t)size) {
        int result = wrote < 0 ? -errno : -ENOSPC;
        th_journal_cut(journal, journal->end, journal->position);
        return result;
    }
    journal->end += size;
    journal->position++;
    journal->unsynced = true;
    return 0;
}

int th_journal_read(const struct th_journal *journal, uint64_t offset, void *out, size_t size)
{
    struct th_journal_record record;
    ssize_t got = pread(journal->fd, out, size, (off_t)offset);
    if (got < 0)
        return -errno;
    return parse(journal, out, (size_t)got, &record) ? 0 : -EBADMSG;
}

int th_journal_sync(struct th_journal *journal)
{
    finish_sync(journal);
    if (fdatasync(journal->fd) || fsync(journal->dir))
        return -errno;
    journal->unsynced = false;
    return 0;
}

void th_journal_sync_later(struct th_journal *journal)
{
    if (journal->syncing && aio_error(&journal->sync) == EINPROGRESS)
        return;
    finish_sync(journal);
    if (!journal->unsynced)
        return;
    journal->sync =
        (struct aiocb){.aio_fildes = journal->fd, .aio_sigevent.sigev_notify = SIGEV_NONE};
    journal->syncing = aio_fsync(O_DSYNC, &journal->sync) == 0;
    journal->unsynced = !journal->syncing;
}

void th_rewrite_start(struct th_rewrite *rewrite, struct th_journal *journal)
{
    int fd = th_disk_open(journal->dir, NEXT_NAME, O_CREAT | O_TRUNC);
    *rewrite = (struct th_rewrite){
        .journal = journal,
        .next = {.dir = journal->dir, .fd = fd, .end = sizeof(journal->header)},
        .buffer = malloc(REWRITE_BUFFER),
    };
    if (fd < 0 || !rewrite->buffer)
        rewrite->result = fd < 0 ? fd : -ENOMEM;
    else
        rewrite->result = map_file(journal->fd, &rewrite->old, &rewrite->old_size);
}

static void flush(struct th_rewrite *rewrite)
{
    if (!rewrite->result)
        rewrite->result =
            th_disk_write(rewrite->next.fd, rewrite->buffer, rewrite->buffered, rewrite->next.end);
    rewrite->next.end += rewrite->buffered;
    rewrite->buffered = 0;
}

static void put(struct th_rewrite *rewrite, const void *data, size_t len)
{
    for (size_t done = 0; done < len && !rewrite->result;) {
        size_t room = REWRITE_BUFFER - rewrite->buffered;
        size_t part = len - done < room ? len - done : room;
        memcpy(rewrite->buffer + rewrite->buffered, (const char *)data + done, part);
        rewrite->buffered += part;
        done += part;
        if (part == room)
            flush(rewrite);
    }
}

void th_rewrite_add(struct th_rewrite *rewrite, const struct th_journal_record *record)
{
    struct th_journal_record_header header = frame(rewrite->journal, record);
    put(rewrite, &header, sizeof(header));
    put(rewrite, record->head, record->head_len);
    put(rewrite, record->body, record->body_len);
    rewrite->next.position++;
}

void th_rewrite_copy(struct th_rewrite *rewrite, uint64_t offset, size_t size)
{
    if (!rewrite->result && offset + size > rewrite->old_size)
        rewrite->result = -EBADMSG;
    if (!rewrite->result)
        put(rewrite, rewrite->old + offset, size);
    rewrite->next.position++;
}

static int install(struct th_journal *next, const struct th_journal *old, uint64_t spare)
{
    next->header = th_disk_header(MAGIC, old->header.salt, old->position - next->position);
    next->position = old->position;
    int result = th_disk_write(next->fd, &next->header, sizeof(next->header), 0);
    if (!result)
        result = th_journal_reserve(next, spare);
    if (!result && (fdatasync(next->fd) || renameat(next->dir, NEXT_NAME, next->dir, NAME)))
        result = -errno;
    return result;
}

int th_rewrite_finish(struct th_rewrite *rewrite, uint64_t spare)
{
    struct th_journal *journal = rewrite->journal;
    flush(rewrite);
    if (rewrite->buffer)
        explicit_bzero(rewrite->buffer, REWRITE_BUFFER);
    free(rewrite->buffer);
    if (rewrite->old)
        munmap((void *)rewrite->old, rewrite->old_size);

    int result = rewrite->result ? rewrite->result : install(&rewrite->next, journal, spare);
    if (result) {
        th_journal_close(&rewrite->next);
        unlinkat(journal->dir, NEXT_NAME, 0);
        return result;
    }
    th_journal_close(journal);
    *journal = rewrite->next;
    return 0;
}
