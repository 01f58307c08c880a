/* Prepares a change to a peer's keys and settings, and then to its streams, routes and legs. */
#include <errno.h>

#include "control/tables/context.h"
#include "control/tables/extensions.h"
#include "control/tables/legs.h"
#include "control/tables/outbounds.h"
#include "control/tables/routes.h"
#include "control/tables/rules.h"
#include "control/tables/streams.h"
#include "control/tables/tables.h"

static void release_totals(struct th_table_change *change, struct th_key_marks *marks)
{
    th_change_release(change, marks, TH_MARK_TOTAL, TH_KEY_MARK_PACKETS);
    th_change_release(change, marks, TH_MARK_RTCP, 0);
}

static void release_keys(struct th_table_change *change)
{
    const struct th_control_peer *control_peer = change->control_peer;
    if (control_peer->tx_marks && control_peer->tx_marks != change->request.tx_marks)
        release_totals(change, control_peer->tx_marks);
    if (!control_peer->rx_marks || control_peer->rx_marks == change->request.rx_marks)
        return;
    release_totals(change, control_peer->rx_marks);
    th_change_release(change, control_peer->rx_marks, TH_MARK_TOTAL, TH_KEY_MARK_RTCP_FLOOR);
    for (unsigned i = 0; i < TH_RTCP_SOURCES; i++)
        th_change_release(change, control_peer->rx_marks, TH_MARK_TOTAL,
                          TH_KEY_MARK_RTCP_SOURCES + i);
}

static void hold_rtcp_marks(struct th_table_change *change)
{
    struct th_key_marks *marks = change->request.rx_marks;
    struct th_rtcp_marks *rtcp = &change->update.rx_rtcp;
    rtcp->highest = th_change_hold(change, marks, TH_MARK_RTCP, 0);
    rtcp->floor = th_change_hold(change, marks, TH_MARK_TOTAL, TH_KEY_MARK_RTCP_FLOOR);
    for (unsigned i = 0; i < TH_RTCP_SOURCES; i++)
        rtcp->sources[i] =
            th_change_hold(change, marks, TH_MARK_TOTAL, TH_KEY_MARK_RTCP_SOURCES + i);
}

/* RFC 4568 6.1: the MKI is a number, and stands on the wire with its high byte first. */
static struct th_mki mki_of(const struct th_key_params *params)
{
    struct th_mki mki = {.len = params->mki_len};
    for (size_t i = 0; i < mki.len && i < sizeof(params->mki); i++)
        mki.bytes[mki.len - 1 - i] = (uint8_t)(params->mki >> 8 * i);
    return mki;
}

static void plan_keys(struct th_table_change *change)
{
    const struct th_peer_request *request = &change->request;
    const struct th_peer_spec *spec = request->spec;
    const struct th_control_peer *control_peer = change->control_peer;
    struct th_update *update = &change->update;
    struct th_crypto *crypto = th_datapath_crypto(change->tables->datapath);
    if (request->rx_marks != control_peer->rx_marks) {
        th_layer_init(&update->rx, crypto, spec->suite, spec->rx_key);
        update->rx_total =
            th_change_hold(change, request->rx_marks, TH_MARK_TOTAL, TH_KEY_MARK_PACKETS);
        hold_rtcp_marks(change);
        if (control_peer->rx_marks)
            update->old_key = th_change_alloc(change, sizeof(*update->old_key));
    }
    if (request->tx_marks != control_peer->tx_marks) {
        th_key_marks_allow_forgetting(request->tx_marks);
        th_layer_init(&update->tx, crypto, spec->suite, spec->tx_key);
        if (update->tx.gcm)
            crypto->lane_expand(crypto, &update->lane_key, &update->tx.rtp.gcm, update->tx.key_len);
        update->usage.total =
            th_change_hold(change, request->tx_marks, TH_MARK_TOTAL, TH_KEY_MARK_PACKETS);
        update->usage.rtcp = th_change_hold(change, request->tx_marks, TH_MARK_RTCP, 0);
    }
}

static void plan_adaptation(struct th_table_change *change)
{
    const struct th_peer_request *request = &change->request;
    struct th_adaptation *old = change->control_peer->peer.adaptation;
    struct th_update *update = &change->update;
    if (request->spec->adaptive)
        update->adaptation = old ?: th_change_alloc(change, sizeof(*update->adaptation));
    if (!th_is_probed_on_ssrc_0(request->spec))
        return;
    if (old && request->tx_marks == change->control_peer->tx_marks)
        update->probe_mark = old->probe_mark;
    if (!update->probe_mark)
        update->probe_mark = th_change_hold(change, request->tx_marks, TH_MARK_RTP, 0);
}

/* Gives up the optional parts that the update has not taken over. */
static void retire_parts(struct th_table_change *change)
{
    const struct th_peer *peer = &change->control_peer->peer;
    const struct th_update *update = &change->update;
    if (peer->twcc != update->twcc)
        th_change_retire(change, peer->twcc);
    if (peer->send_log != update->send_log)
        th_change_retire(change, peer->send_log);
    if (peer->adaptation != update->adaptation)
        th_change_retire(change, peer->adaptation);
    if (peer->adaptation && peer->adaptation->probe_mark &&
        peer->adaptation->probe_mark != update->probe_mark)
        th_change_release(change, change->control_peer->tx_marks, TH_MARK_RTP, 0);
}

static void plan_settings(struct th_table_change *change)
{
    const struct th_peer_request *request = &change->request;
    const struct th_peer_spec *spec = request->spec;
    struct th_update *update = &change->update;
    enum th_family family = th_address_family(&request->address);
    const struct th_peer_spec *old = change->control_peer->spec;
    if (old && !th_can_change_suite(old->suite, spec->suite))
        th_change_refuse(
            change, 409, "suite_mismatch", "suite",
            "a peer cannot change between a double and a single suite; delete it first");
    if (!th_can_reach(&change->tables->datapath->port->local, &request->address))
        th_change_refuse(change, 400, "invalid", "address", "port.listen has no %s address",
                         family == TH_IPV4 ? "IPv4" : "IPv6");
    if (change->failed)
        return;
    update->destination = th_destination(change->tables, &request->address, request->mac);
    update->ekt = spec->ekt;
    update->roaming = th_may_roam(spec, &request->address);
    update->is_relay = spec->relay;
    update->max_layer = spec->max_layer;
    update->learn_ssrcs = spec->learn_ssrcs;
    update->rtcp_port = spec->rtcp_port;
    update->rx_mki = mki_of(&spec->rx_params);
    update->tx_mki = mki_of(&spec->tx_params);
    update->relay_ssrc = spec->relay_ssrc;
    update->cryptex = spec->cryptex;
    update->encrypted_ids = spec->encrypted_extensions;
    plan_keys(change);
    th_plan_extensions(change);
    plan_adaptation(change);
}

static struct th_table_change *begin(struct th_tables *tables, struct th_error *error)
{
    struct th_table_change *change = &tables->change;
    change->tables = tables;
    change->heap = &tables->heap;
    change->error = error;
    return change;
}

/* Runs the steps that putting and removing a peer share, and aborts the change if any failed. */
static int plan(struct th_table_change *change, struct th_table_change **result)
{
    struct th_control_peer *control_peer = change->control_peer;
    if (control_peer && !change->failed) {
        change->update.peer = &control_peer->peer;
        change->old_extmap = control_peer->peer.extmap;
        release_keys(change);
        retire_parts(change);
        th_plan_streams(change);
        if (change->update.rx_total)
            change->update.rx_rtcp.has_ended_streams =
                th_key_marks_has_unheld(change->request.rx_marks, TH_MARK_RTCP);
    }
    if (!change->failed)
        th_plan_routes(change);
    if (!change->failed)
        th_plan_legs(change);
    if (change->failed || !control_peer) {
        th_change_abort(change);
        return -EINVAL;
    }
    *result = change;
    return 0;
}

static struct th_control_peer *new_peer(struct th_table_change *change, struct th_room *room)
{
    struct th_control_room *control_room = th_control_room_of(room);
    if (control_room->last_serial == UINT32_MAX)
        th_change_refuse(change, 409, "limit", NULL,
                         "this room has had 2^32 peers; use a new room");
    struct th_control_peer *control_peer = th_change_alloc(change, sizeof(*control_peer));
    if (control_peer) {
        control_peer->peer.id = change->request.id;
        control_peer->peer.room = room;
        control_peer->peer.serial = ++control_room->last_serial;
        control_peer->peer.is_double = th_suite_is_double(change->request.spec->suite);
    }
    return control_peer;
}

int th_tables_put_peer(struct th_tables *tables, struct th_room *room, struct th_peer **peer,
                       const struct th_peer_request *request, struct th_table_change **change,
                       struct th_error *error)
{
    struct th_table_change *planned = begin(tables, error);
    planned->request = *request;
    planned->control_peer = *peer ? th_control_peer_of(*peer) : new_peer(planned, room);
    if (planned->control_peer && !*peer)
        th_plan_outbound(planned);
    if (planned->control_peer)
        plan_settings(planned);
    int result = plan(planned, change);
    if (result == 0)
        *peer = &(*change)->control_peer->peer;
    return result;
}

int th_tables_remove_peer(struct th_tables *tables, struct th_peer *peer,
                          struct th_table_change **change, struct th_error *error)
{
    struct th_table_change *planned = begin(tables, error);
    planned->control_peer = th_control_peer_of(peer);
    planned->update.removing = true;
    th_change_retire(planned, planned->control_peer);
    return plan(planned, change);
}
