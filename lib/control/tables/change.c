#include "control/tables/change.h"

#include <errno.h>
#include <stdlib.h>

void *th_change_or_refuse(struct th_table_change *change, void *memory)
{
    if (!memory && !change->failed) {
        th_fail_no_memory(change->error);
        change->failed = true;
    }
    return memory;
}

void *th_change_append(struct th_table_change *change, void *array, size_t *count, size_t size)
{
    if (change->failed)
        return NULL;
    char *items = NULL;
    memcpy(&items, array, sizeof(items));
    /* From 16 items on, the array doubles whenever the count is a power of two. */
    if (*count == 0 || (*count >= 16 && (*count & (*count - 1)) == 0)) {
        items = th_change_or_refuse(change, reallocarray(items, *count ? 2 * *count : 16, size));
        if (!items)
            return NULL;
        memcpy(array, &items, sizeof(items));
    }
    return memset(items + size * (*count)++, 0, size);
}

static struct th_cleanup *new_cleanup(struct th_table_change *change)
{
    return th_change_append(change, &change->cleanups, &change->cleanup_count,
                            sizeof(struct th_cleanup));
}

void *th_change_alloc(struct th_table_change *change, size_t size)
{
    struct th_cleanup *cleanup = size ? new_cleanup(change) : NULL;
    if (!cleanup)
        return NULL;
    cleanup->object = th_change_or_refuse(change, th_heap_alloc(change->heap, size));
    return cleanup->object;
}

void th_change_retire(struct th_table_change *change, void *object)
{
    struct th_cleanup *cleanup = object ? new_cleanup(change) : NULL;
    if (cleanup)
        *cleanup = (struct th_cleanup){.object = object, .on_commit = true};
}

struct th_mark *th_change_hold(struct th_table_change *change, struct th_key_marks *marks,
                               enum th_mark_kind kind, uint32_t ssrc)
{
    struct th_cleanup *cleanup = new_cleanup(change);
    if (!cleanup)
        return NULL;
    struct th_mark *mark = NULL;
    int result = th_key_marks_hold(marks, kind, ssrc, &mark, change->error);
    if (result == -EBUSY)
        th_change_refuse(change, 409, "ssrc_in_use", NULL,
                         "SSRC %u already has another use (media, RTX or FEC) under the same key; "
                         "pick another SSRC, or end that use first",
                         ssrc);
    change->failed = result != 0;
    if (change->failed)
        return NULL;
    *cleanup = (struct th_cleanup){.object = marks, .is_mark = true, .kind = kind, .ssrc = ssrc};
    return mark;
}

void th_change_release(struct th_table_change *change, struct th_key_marks *marks,
                       enum th_mark_kind kind, uint32_t ssrc)
{
    struct th_cleanup *cleanup = new_cleanup(change);
    if (cleanup)
        *cleanup = (struct th_cleanup){
            .object = marks, .is_mark = true, .on_commit = true, .kind = kind, .ssrc = ssrc};
}

void th_change_finish(struct th_table_change *change, bool committed)
{
    for (const struct th_cleanup *cleanup = change->cleanups;
         cleanup < change->cleanups + change->cleanup_count; cleanup++) {
        if (cleanup->on_commit != committed || !cleanup->object)
            continue;
        if (cleanup->is_mark)
            th_key_marks_release(cleanup->object, cleanup->kind, cleanup->ssrc);
        else
            th_heap_free(change->heap, cleanup->object);
    }
    free(change->cleanups);
    free(change->update.stream_edits);
    free(change->update.leg_edits);
    explicit_bzero(change, sizeof(*change));
}
