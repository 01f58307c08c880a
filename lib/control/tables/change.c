/* A change's bookkeeping: whichever way it ends, all that it took or replaced is accounted for. */
#include <errno.h>
#include <stdlib.h>

#include "control/tables/internal.h"
#include "datapath/worker/command.h"

void *th_change_or_refuse(struct th_change *change, void *memory)
{
    if (!memory)
        th_change_refuse(change, 503, "no_memory", NULL, "the relay is out of memory");
    return memory;
}

void *th_change_append(struct th_change *change, void *array, size_t *count, size_t size)
{
    if (change->failed)
        return NULL;
    char *items = NULL;
    memcpy(&items, array, sizeof(items));
    /* It doubles whenever the count is a power of two. */
    if (*count == 0 || (*count >= 16 && (*count & (*count - 1)) == 0)) {
        items = th_change_or_refuse(change, reallocarray(items, *count ? 2 * *count : 16, size));
        if (!items)
            return NULL;
        memcpy(array, &items, sizeof(items));
    }
    return memset(items + size * (*count)++, 0, size);
}

static struct th_debt *new_debt(struct th_change *change)
{
    return th_change_append(change, &change->debts, &change->debt_count, sizeof(struct th_debt));
}

void *th_change_alloc(struct th_change *change, size_t size)
{
    struct th_debt *debt = size ? new_debt(change) : NULL;
    if (!debt)
        return NULL;
    debt->object = th_change_or_refuse(change, size % 64 ? malloc(size) : aligned_alloc(64, size));
    return debt->object ? memset(debt->object, 0, size) : NULL;
}

void *th_change_alloc_from(struct th_change *change, struct th_slab *slab)
{
    struct th_debt *debt = new_debt(change);
    if (!debt)
        return NULL;
    *debt =
        (struct th_debt){.object = th_change_or_refuse(change, th_slab_alloc(slab)), .slab = slab};
    return debt->object;
}

void th_change_retire(struct th_change *change, struct th_slab *slab, void *object)
{
    struct th_debt *debt = object ? new_debt(change) : NULL;
    if (debt)
        *debt = (struct th_debt){.object = object, .slab = slab, .on_commit = true};
}

struct th_mark *th_change_hold(struct th_change *change, struct th_book *book,
                               enum th_mark_kind kind, uint32_t ssrc)
{
    struct th_debt *debt = new_debt(change);
    if (!debt)
        return NULL;
    struct th_mark *mark = NULL;
    int result = th_book_hold(book, kind, ssrc, &mark, change->error);
    if (result == -EBUSY)
        th_change_refuse(change, 409, "ssrc_in_use", NULL,
                         "SSRC %u already has another use (media, RTX or FEC) under the same key; "
                         "pick another SSRC, or end that use first",
                         ssrc);
    change->failed = result != 0;
    if (change->failed)
        return NULL;
    *debt = (struct th_debt){.object = book, .is_mark = true, .kind = kind, .ssrc = ssrc};
    return mark;
}

void th_change_release(struct th_change *change, struct th_book *book, enum th_mark_kind kind,
                       uint32_t ssrc)
{
    struct th_debt *debt = new_debt(change);
    if (debt)
        *debt = (struct th_debt){
            .object = book, .is_mark = true, .on_commit = true, .kind = kind, .ssrc = ssrc};
}

static void finish(struct th_change *change, bool committed)
{
    for (const struct th_debt *debt = change->debts; debt < change->debts + change->debt_count;
         debt++) {
        if (debt->on_commit != committed || !debt->object)
            continue;
        if (debt->is_mark)
            th_book_release(debt->object, debt->kind, debt->ssrc);
        else if (debt->slab)
            th_slab_free(debt->slab, debt->object);
        else
            free(debt->object);
    }
    th_extmap_release(committed ? change->old_extmap : change->update.extmap);
    free(change->debts);
    free(change->update.stream_edits);
    free(change->update.leg_edits);
    explicit_bzero(change, sizeof(*change));
}

void th_change_abort(struct th_change *change)
{
    finish(change, false);
}

static bool publishes(const struct th_peer_spec *spec)
{
    return spec && spec->stream_count;
}

static bool subscribes(const struct th_peer_spec *spec)
{
    return spec && (spec->subscribe_all || spec->subscription_count);
}

static void record(struct th_change *change)
{
    struct th_tables *tables = change->tables;
    struct th_member *member = change->member;
    struct th_hall *hall = th_hall_of(member->peer.room);
    const struct th_peer_spec *spec = change->request.spec;
    if (publishes(member->spec) && !publishes(spec))
        TAILQ_REMOVE(&hall->publishers, member, publishing);
    if (!publishes(member->spec) && publishes(spec))
        TAILQ_INSERT_TAIL(&hall->publishers, member, publishing);
    if (subscribes(member->spec) && !subscribes(spec))
        TAILQ_REMOVE(&hall->subscribers, member, subscribing);
    if (!subscribes(member->spec) && subscribes(spec))
        TAILQ_INSERT_TAIL(&hall->subscribers, member, subscribing);
    tables->peer_counts[hall->room.worker] += (spec != NULL) - (member->spec != NULL);

    if (change->grace) {
        change->grace->routes = member->routes;
        change->grace->epoch = th_datapath_begin_grace(tables->datapath);
        STAILQ_INSERT_TAIL(&tables->graces, change->grace, link);
    }
    if (change->update.old_key)
        STAILQ_INSERT_TAIL(&tables->old_keys, change->update.old_key, link);
    member->spec = spec;
    member->rx_book = change->request.rx_book;
    member->tx_book = change->request.tx_book;
    member->routes = change->update.routes;
    member->route_count = change->update.route_count;
}

int th_change_commit(struct th_change *change, struct th_error *error)
{
    struct th_tables *tables = change->tables;
    int result =
        th_tables_call(tables, change->member->peer.room, th_update_apply, &change->update, error);
    if (result == 0)
        record(change);
    finish(change, result == 0);
    th_tables_collect(tables);
    return result;
}
