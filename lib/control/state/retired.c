#include "control/state/retired.h"

#include <errno.h>
#include <stdlib.h>

#define FIRST_QUEUE_SIZE 64

/* The ring wraps around only once it has its full size, so until then it grows like an array. */
static int reserve_queue(struct th_retired *retired, size_t more)
{
    size_t size = retired->queue_size ? retired->queue_size : FIRST_QUEUE_SIZE;
    while (size < TH_RETIRED_MAX && size < retired->recent.count + more)
        size *= 2;
    if (size == retired->queue_size)
        return 0;
    uint64_t *queue = reallocarray(retired->queue, size, sizeof(*queue));
    if (!queue)
        return -ENOMEM;
    retired->queue = queue;
    retired->queue_size = size;
    return 0;
}

int th_retired_reserve(struct th_retired *retired, size_t more)
{
    if (th_set_reserve(&retired->configured, more) || th_set_reserve(&retired->permanent, more) ||
        th_set_reserve(&retired->recent, more))
        return -ENOMEM;
    return reserve_queue(retired, more);
}

void th_retired_add_permanent(struct th_retired *retired, uint64_t fingerprint)
{
    th_set_remove(&retired->configured, fingerprint);
    th_set_add(&retired->permanent, fingerprint);
}

void th_retired_add(struct th_retired *retired, uint64_t fingerprint)
{
    if (th_set_has(&retired->configured, fingerprint))
        th_retired_add_permanent(retired, fingerprint);
    if (th_retired_has(retired, fingerprint))
        return;
    if (retired->recent.count == TH_RETIRED_MAX) {
        th_set_remove(&retired->recent, retired->queue[retired->oldest]);
        retired->oldest = (retired->oldest + 1) % TH_RETIRED_MAX;
    }
    retired->queue[(retired->oldest + retired->recent.count) % TH_RETIRED_MAX] = fingerprint;
    th_set_add(&retired->recent, fingerprint);
}

void th_retired_note_configured(struct th_retired *retired, uint64_t fingerprint)
{
    th_set_add(th_retired_has(retired, fingerprint) ? &retired->permanent : &retired->configured,
               fingerprint);
}

int th_retired_add_all_configured(struct th_retired *retired)
{
    if (th_set_reserve(&retired->permanent, retired->configured.count))
        return -ENOMEM;
    for (size_t i = 0; i < retired->configured.size; i++)
        if (retired->configured.cells[i])
            th_set_add(&retired->permanent, retired->configured.cells[i]);
    th_set_free(&retired->configured);
    return 0;
}

bool th_retired_has(const struct th_retired *retired, uint64_t fingerprint)
{
    return th_set_has(&retired->permanent, fingerprint) ||
           th_set_has(&retired->recent, fingerprint);
}

void th_retired_free(struct th_retired *retired)
{
    th_set_free(&retired->configured);
    th_set_free(&retired->permanent);
    th_set_free(&retired->recent);
    free(retired->queue);
    *retired = (struct th_retired){0};
}
