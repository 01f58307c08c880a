/*
 * A file of marks, each of which says how far a key has counted for an SSRC. State files and the
 * ledger's files have this one format. A call that returns an int gives 0 or a negative errno,
 * which th_mark_file_explain() puts into words.
 */
#pragma once

#include <twinhop/session.h>

#include "srtp/keyring.h"

/* A full file takes 8 MiB. From then on a new mark takes the place of the one longest unused. */
#define TH_MARKS_MAX 131072

/*
 * A mark's kind is an enum th_counter for what was sent, or one of these. The values are stored in
 * the files, so they must not change.
 */
#define TH_MARK_EKT_EPOCH 3
#define TH_MARK_RECEIVED 0x10 /* plus an enum th_counter */
#define TH_MARK_FLOOR 0x20    /* plus an enum th_counter: holds for every SSRC of the key */

struct th_mark_name {
    struct th_key_id key;
    uint32_t kind;
    uint32_t ssrc;
};

struct th_mark_slot {
    struct th_mark_name name;
    uint32_t written_at; /* in seconds since 1970 */
    uint32_t next;       /* the next slot of its hash chain plus one, or 0 at the end */
};

/* A zeroed file is closed. */
struct th_mark_file {
    char *path;
    int fd;
    bool shared; /* other processes write it too, each under th_mark_file_lock() */
    size_t count;
    struct th_mark_slot *slots; /* in the order of the file */
    uint32_t *chains;           /* the head of each hash chain, by a hash of the SSRC */
};

static inline bool th_mark_is_received(uint32_t kind)
{
    return (kind & ~3U) == TH_MARK_RECEIVED;
}

/*
 * Creates the file if need be. Unless `shared` is set, -EWOULDBLOCK means that another process has
 * it open.
 */
int th_mark_file_open(struct th_mark_file *marks, const char *path, bool shared);
void th_mark_file_close(struct th_mark_file *marks);
/* Says on standard error what an error means for the file at `path`. Returns false. */
bool th_mark_file_explain(const char *path, int error);

/* Locks a shared file and reads what others have added. Unlock it after a failure too. */
int th_mark_file_lock(struct th_mark_file *marks);
void th_mark_file_unlock(const struct th_mark_file *marks);

/* Raises `value` to the lowest that the file shows to be unused. */
int th_mark_file_get(const struct th_mark_file *marks, const struct th_mark_name *name,
                     uint64_t *value);
int th_mark_file_put(struct th_mark_file *marks, const struct th_mark_name *name, uint64_t value);
int th_mark_file_sync(const struct th_mark_file *marks);
bool th_mark_file_sent_under(const struct th_mark_file *marks, const struct th_key_id *key);

/*
 * Visits the marks of `key`, or all marks if that is NULL, without taking a lock. A damaged file
 * gives -EBADMSG, after its intact marks have been visited.
 */
typedef int th_mark_visitor(void *context, const struct th_mark_name *name, uint64_t value);
int th_mark_file_visit(int fd, const struct th_key_id *key, th_mark_visitor *visit, void *context);
