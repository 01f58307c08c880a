/* The marks file: a header, then slots of 16 bytes, mapped at an address that never changes. */
#pragma once

#include "control/state/disk.h"
#include "datapath/tables/mark.h"

#define TH_SLOTS_FIRST 256      /* the header has the first page */
#define TH_SLOTS_MAX (1U << 26) /* 1 GiB */

/* Each word is written by one store, so kill -9 never leaves half of one. */
struct th_slot {
    struct th_mark mark;    /* in a free slot, the number of the next free one */
    _Atomic uint64_t label; /* 0 in a free slot */
};

struct th_slots_header {
    struct th_file_header file;
    struct th_mark written; /* the journal's position after its last append */
    struct th_mark synced;  /* its position at the last sync that was waited for */
};

struct th_slots {
    int dir;
    int fd; /* -1 while there is no file */
    union {
        struct th_slots_header *header;
        struct th_slot *at;
    };
    uint32_t count; /* the slots in the file, including the header's */
    uint32_t free;  /* the first free one, or 0 */
};

/* These return 0 or a negative errno. Opening makes no file and changes nothing. */
int th_slots_open(struct th_slots *slots, int dir, enum th_file_status *status,
                  struct th_file_header *header);
/* Makes the file if need be, and gives all of it real disk space. Call it before any change. */
int th_slots_prepare(struct th_slots *slots);
void th_slots_write_header(struct th_slots *slots, const uint8_t *salt, int64_t position);
int th_slots_sync_header(struct th_slots *slots);
int th_slots_sync(struct th_slots *slots);
void th_slots_close(struct th_slots *slots);

/* The caller writes the label last, so that a slot with a label is always complete. */
int th_slots_take(struct th_slots *slots, uint32_t *slot);
void th_slots_give_back(struct th_slots *slots, uint32_t slot);
