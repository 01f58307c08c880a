/* A change that is being prepared, and the resources that it takes or replaces. */
#pragma once

#include "control/tables/control_peer.h"
#include "control/tables/heap.h"
#include "control/tables/request.h"
#include "datapath/worker/update.h"

/* Something to free or to release, once it is known whether the change is committed. */
struct th_cleanup {
    void *object; /* memory, or a struct th_key_marks */
    bool is_mark;
    bool on_commit; /* if false, it is due on abort */
    enum th_mark_kind kind;
    uint32_t ssrc;
};

struct th_table_change {
    struct th_update update;
    struct th_tables *tables;
    struct th_heap *heap;
    struct th_control_peer *control_peer;
    struct th_peer_request request; /* its spec is NULL when the peer is removed */
    struct th_error *error;
    bool failed; /* `error` is filled in, and every further step does nothing */
    struct th_grace *grace;
    const struct th_extmap *old_extmap;
    struct th_cleanup *cleanups;
    size_t cleanup_count;
};

/* The calls that follow are the steps of preparing. After a failure they return NULL or false. */
#define th_change_refuse(change, ...) \
    ((change)->failed = (change)->failed || th_fail((change)->error, __VA_ARGS__) != 0)

/* Returns `memory`, and refuses the change if that is NULL. */
void *th_change_or_refuse(struct th_table_change *change, void *memory);
/* The memory is zeroed and aligned to a cache line. It is freed on abort. */
void *th_change_alloc(struct th_table_change *change, size_t size);
/* Frees `object`, which is NULL or from th_change_alloc, on commit. */
void th_change_retire(struct th_table_change *change, void *object);
/* Makes room for one more in an array that lasts as long as the change, and returns it zeroed. */
void *th_change_append(struct th_table_change *change, void *array, size_t *count, size_t size);

/* The first holds a mark now and releases it on abort. The second releases a mark on commit. */
struct th_mark *th_change_hold(struct th_table_change *change, struct th_key_marks *marks,
                               enum th_mark_kind kind, uint32_t ssrc);
void th_change_release(struct th_table_change *change, struct th_key_marks *marks,
                       enum th_mark_kind kind, uint32_t ssrc);

/* Runs the cleanups that belong to this outcome, and wipes the change for the next one. */
void th_change_finish(struct th_table_change *change, bool committed);
