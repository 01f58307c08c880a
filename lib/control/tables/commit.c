/* Ends a prepared change, by handing it to the worker or by giving it up. */
#include "control/tables/context.h"
#include "control/tables/extensions.h"
#include "control/tables/outbounds.h"
#include "control/tables/tables.h"
#include "datapath/worker/command.h"

static void finish(struct th_table_change *change, bool committed)
{
    th_extmap_release(committed ? change->old_extmap : change->update.extmap);
    th_change_finish(change, committed);
}

void th_change_abort(struct th_table_change *change)
{
    finish(change, false);
}

static bool publishes(const struct th_peer_spec *spec)
{
    return spec && spec->stream_count;
}

static void record(struct th_table_change *change)
{
    struct th_tables *tables = change->tables;
    struct th_control_peer *control_peer = change->control_peer;
    struct th_control_room *control_room = th_control_room_of(control_peer->peer.room);
    const struct th_peer_spec *spec = change->request.spec;
    if (publishes(control_peer->spec) && !publishes(spec))
        TAILQ_REMOVE(&control_room->publishers, control_peer, publishing);
    if (!publishes(control_peer->spec) && publishes(spec))
        TAILQ_INSERT_TAIL(&control_room->publishers, control_peer, publishing);
    if (th_peer_spec_subscribes(control_peer->spec) && !th_peer_spec_subscribes(spec))
        TAILQ_REMOVE(&control_room->subscribers, control_peer, subscribing);
    if (!th_peer_spec_subscribes(control_peer->spec) && th_peer_spec_subscribes(spec))
        TAILQ_INSERT_TAIL(&control_room->subscribers, control_peer, subscribing);
    tables->peer_counts[control_room->room.worker] += (spec != NULL) - (control_peer->spec != NULL);
    th_record_outbound(change);

    if (change->grace) {
        change->grace->routes = control_peer->routes;
        change->grace->epoch = th_datapath_begin_grace(tables->datapath);
        STAILQ_INSERT_TAIL(&tables->graces, change->grace, link);
    }
    if (change->update.old_key)
        STAILQ_INSERT_TAIL(&tables->old_keys, change->update.old_key, link);
    control_peer->spec = spec;
    control_peer->rx_marks = change->request.rx_marks;
    control_peer->tx_marks = change->request.tx_marks;
    control_peer->routes = change->update.routes;
    control_peer->route_count = change->update.route_count;
}

int th_change_commit(struct th_table_change *change, struct th_error *error)
{
    struct th_tables *tables = change->tables;
    int result = th_tables_call(tables, change->control_peer->peer.room, th_update_apply,
                                &change->update, error);
    if (result == 0)
        record(change);
    finish(change, result == 0);
    th_tables_collect(tables);
    return result;
}
