/* The journal file: checksummed records, appended one at a time and now and then rewritten. */
#pragma once

#include <aio.h>
#include <stdbool.h>

#include "control/state/disk.h"

struct th_journal_record_header {
    uint32_t check; /* of the rest of the record, seeded from the salt */
    uint16_t magic;
    uint16_t type;
    uint32_t len; /* of what follows */
};

/* A record's content, in two parts to spare the writer a copy. Either may be empty. */
struct th_journal_record {
    uint16_t type;
    const void *head;
    size_t head_len;
    const void *body;
    size_t body_len;
};

struct th_journal {
    int dir;
    int fd; /* -1 while there is no file */
    struct th_file_header header;
    int64_t position; /* how many records were ever appended; a rewrite keeps it */
    uint64_t end;
    uint64_t reserved; /* the disk has space for the file up to here */
    bool unsynced;
    bool syncing;
    struct aiocb sync;
};

/* These return 0 or a negative errno unless they say otherwise. */
int th_journal_open(struct th_journal *journal, int dir, enum th_file_status *status);
void th_journal_close(struct th_journal *journal);

/* What the file has after the unbroken run of good records, which ends at `end`. */
struct th_journal_tail {
    bool garbage;
    bool records;
};

/* Calls `fn` for every good record, also beyond damage, with the content as its `body`. */
typedef int th_journal_replay_fn(void *context, const struct th_journal_record *record,
                                 uint64_t offset);
int th_journal_replay(struct th_journal *journal, th_journal_replay_fn *fn, void *context,
                      struct th_journal_tail *tail);

/* Has the disk set aside `len` bytes beyond the end, where the file system can. */
int th_journal_reserve(struct th_journal *journal, uint64_t len);
int th_journal_append(struct th_journal *journal, const struct th_journal_record *record);
/* Cuts off everything from `end` on. */
int th_journal_cut(struct th_journal *journal, uint64_t end, int64_t position);
/* Reads a whole record, header included. -EBADMSG if it has been damaged since it was written. */
int th_journal_read(const struct th_journal *journal, uint64_t offset, void *out, size_t size);

int th_journal_sync(struct th_journal *journal);
/* Starts a sync on another thread, if one is due and none is under way. */
void th_journal_sync_later(struct th_journal *journal);

/* A new file to replace the journal. The first error stays, and th_rewrite_finish returns it. */
struct th_rewrite {
    struct th_journal *journal;
    struct th_journal next;
    int result;
    uint8_t *buffer;
    size_t buffered;
    const uint8_t *old;
    size_t old_size;
};

void th_rewrite_start(struct th_rewrite *rewrite, struct th_journal *journal);
void th_rewrite_add(struct th_rewrite *rewrite, const struct th_journal_record *record);
void th_rewrite_copy(struct th_rewrite *rewrite, uint64_t offset, size_t size);
/*
 * On success the new file is the journal, with `spare` bytes reserved. It survives a power loss
 * only after th_journal_sync.
 */
int th_rewrite_finish(struct th_rewrite *rewrite, uint64_t spare);
