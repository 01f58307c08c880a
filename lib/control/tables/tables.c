/* The tables as a whole, their rooms, and the changes that need no preparing. */
#include <errno.h>
#include <limits.h>
#include <stdlib.h>

#include "control/tables/internal.h"
#include "datapath/ingress/undeclared.h"
#include "datapath/selection/speakers.h"
#include "datapath/worker/command.h"

struct th_tables *th_tables_new(struct th_datapath *datapath)
{
    struct th_tables *tables = aligned_alloc(alignof(struct th_tables), sizeof(*tables));
    if (!tables)
        return NULL;
    memset(tables, 0, sizeof(*tables));
    tables->datapath = datapath;
    tables->members.size = sizeof(struct th_member);
    tables->streams.size = sizeof(struct th_stream);
    STAILQ_INIT(&tables->graces);
    STAILQ_INIT(&tables->old_keys);
    return tables;
}

void th_tables_collect(struct th_tables *tables)
{
    struct th_grace *grace;
    while ((grace = STAILQ_FIRST(&tables->graces)) &&
           th_datapath_grace_passed(tables->datapath, grace->epoch)) {
        STAILQ_REMOVE_HEAD(&tables->graces, link);
        free(grace->routes);
        free(grace);
    }
    /* Acquire: pairs with th_peer_drop_old_key. */
    struct th_old_key *key;
    while ((key = STAILQ_FIRST(&tables->old_keys)) &&
           atomic_load_explicit(&key->expired, memory_order_acquire)) {
        STAILQ_REMOVE_HEAD(&tables->old_keys, link);
        free(key);
    }
}

void th_tables_free(struct th_tables *tables)
{
    if (!tables)
        return;
    th_tables_collect(tables);
    th_slab_destroy(&tables->members);
    th_slab_destroy(&tables->streams);
    free(tables);
}

int th_tables_call(struct th_tables *tables, const struct th_room *room,
                   void (*run)(struct th_worker *, void *), void *argument, struct th_error *error)
{
    int result = th_datapath_call(tables->datapath, room->worker, run, argument);
    if (result != 0 && error)
        th_fail(error, 503, "worker_stalled", NULL,
                "worker %u does not answer; nothing was changed", room->worker);
    return result;
}

static unsigned burden(const struct th_tables *tables, unsigned worker)
{
    return th_datapath_is_stalled(tables->datapath, worker) ? UINT_MAX
                                                            : tables->peer_counts[worker];
}

struct th_room *th_tables_new_room(struct th_tables *tables)
{
    struct th_hall *hall = calloc(1, sizeof(*hall));
    if (!hall)
        return NULL;
    for (unsigned i = 1; i < th_datapath_workers(tables->datapath); i++) {
        if (burden(tables, i) < burden(tables, hall->room.worker))
            hall->room.worker = i;
    }
    TAILQ_INIT(&hall->room.candidates);
    TAILQ_INIT(&hall->publishers);
    TAILQ_INIT(&hall->subscribers);
    return &hall->room;
}

void th_tables_free_room(struct th_tables *tables, struct th_room *room)
{
    (void)tables;
    free(th_hall_of(room));
}

unsigned th_tables_room_worker(const struct th_room *room)
{
    return room->worker;
}

struct room_setting {
    struct th_room *room;
    const struct th_room_spec *spec;
};

static void apply_room(struct th_worker *worker, void *argument)
{
    const struct room_setting *setting = argument;
    setting->room->spec = *setting->spec;
    th_speakers_review(&worker->runtime, setting->room, true);
}

int th_tables_set_room(struct th_tables *tables, struct th_room *room,
                       const struct th_room_spec *spec, struct th_error *error)
{
    if (memcmp(&room->spec, spec, sizeof(*spec)) == 0)
        return 0;
    return th_tables_call(tables, room, apply_room, &(struct room_setting){room, spec}, error);
}

struct th_destination th_destination(const struct th_tables *tables,
                                     const struct th_address *address, const uint8_t *mac)
{
    static const uint8_t unknown[TH_MAC_LEN];
    struct th_destination destination = {.address = *address, .tx_flags = TH_TX_NO_ADDRESS};
    if (th_address_is_set(address)) {
        const struct th_port *port = tables->datapath->port;
        th_path_init(&destination.path, &port->local, address, mac ? mac : unknown);
        destination.tx_flags = mac || !port->needs_neighbours ? 0 : TH_TX_NO_MAC;
    }
    return destination;
}

struct peer_setting {
    struct th_peer *peer;
    struct th_destination destination;
    bool capture;
};

static void apply_mac(struct th_worker *worker, void *argument)
{
    const struct peer_setting *setting = argument;
    th_peer_place(worker, setting->peer, &setting->destination);
}

int th_tables_set_mac(struct th_tables *tables, struct th_peer *peer, const uint8_t *mac)
{
    struct peer_setting setting = {.peer = peer,
                                   .destination = th_destination(tables, &peer->address, mac)};
    return th_tables_call(tables, peer->room, apply_mac, &setting, NULL);
}

static void apply_capture(struct th_worker *worker, void *argument)
{
    (void)worker;
    const struct peer_setting *setting = argument;
    th_peer_set_capture(setting->peer, setting->capture);
}

int th_tables_set_capture(struct th_tables *tables, struct th_peer *peer, bool on)
{
    struct peer_setting setting = {.peer = peer, .capture = on};
    return th_tables_call(tables, peer->room, apply_capture, &setting, NULL);
}

bool th_tables_is_replay(struct th_peer *peer, const struct th_notice *question)
{
    const struct th_mark *mark =
        th_book_find(th_member_of(peer)->rx_book, TH_MARK_RTP, question->ssrc);
    return mark && question->index < th_mark_load(mark);
}

static void apply_answer(struct th_worker *worker, void *answer)
{
    th_undeclared_answer(&worker->ingress, answer);
}

void th_tables_answer(struct th_tables *tables, struct th_peer *peer,
                      const struct th_notice *question)
{
    struct th_undeclared_answer answer = {.peer = peer, .question = question};
    if (!question->rtcp)
        answer.refusal =
            th_tables_is_replay(peer, question) ? TH_DROP_REPLAY : TH_DROP_UNKNOWN_STREAM;
    else if (question->ssrc != 0)
        answer.lookup.mark =
            th_book_find(th_member_of(peer)->rx_book, TH_MARK_RTCP, question->ssrc);
    th_tables_call(tables, peer->room, apply_answer, &answer, NULL);
}

bool th_tables_key_is_wearing(struct th_peer *peer, bool tx)
{
    const struct th_member *member = th_member_of(peer);
    uint64_t lifetime = (tx ? member->spec->tx_params : member->spec->rx_params).lifetime;
    return th_book_is_filling(tx ? member->tx_book : member->rx_book) ||
           (lifetime && th_mark_load(tx ? peer->usage.total : peer->rx_total) > lifetime / 2);
}
