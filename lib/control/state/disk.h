/* What the state's two files share: their directory, their header and their errors. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "control/error.h"

#define TH_STATE_FORMAT 1
#define TH_SALT_LEN 16
#define TH_MAGIC_LEN 8
/* No journal gets this far. A greater position is damage, and would soon not fit a mark. */
#define TH_POSITION_MAX (INT64_C(1) << 47)

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "the state is stored little-endian");

struct th_file_header {
    /* These three stay in every format, so that a newer one can be told from damage. */
    char magic[TH_MAGIC_LEN];
    uint32_t format;
    uint32_t format_check;
    uint8_t salt[TH_SALT_LEN]; /* of the fingerprints; it also pairs the two files */
    int64_t base;              /* in the journal, the position before its first record */
    uint32_t unused;
    uint32_t check;
};

enum th_file_status {
    TH_FILE_GOOD,
    TH_FILE_MISSING,
    TH_FILE_DAMAGED,
    TH_FILE_NEWER,
};

/* Computes CRC-32C from `seed`, with no inversion at the start or the end. */
uint32_t th_disk_crc(uint32_t seed, const void *data, size_t len);

struct th_file_header th_disk_header(const char *magic, const uint8_t *salt, int64_t base);
enum th_file_status th_disk_read_header(int fd, const char *magic, struct th_file_header *header);

/* These return a descriptor or a negative errno. The lock lasts until it is closed. */
int th_disk_lock_directory(const char *path);
int th_disk_open(int dir, const char *name, int flags);

/* Returns 0 or a negative errno. */
int th_disk_write(int fd, const void *data, size_t len, uint64_t offset);

/* Describes in `error` a negative errno from reading or writing the state, and returns it. */
int th_disk_fail(struct th_error *error, int result);
