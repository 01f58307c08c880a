/* The tables as a whole, their rooms, and the changes that need no preparing. */
#include <limits.h>
#include <stdlib.h>

#include "control/tables/context.h"
#include "control/tables/tables.h"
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
    STAILQ_INIT(&tables->graces);
    STAILQ_INIT(&tables->old_keys);
    return tables;
}

void th_tables_expect(struct th_tables *tables, size_t peers)
{
    /* A peer in a room of ten takes about this much. */
    const size_t peer_size = 5 << 10;
    th_heap_expect(&tables->heap, peers * peer_size);
}

void th_tables_free(struct th_tables *tables)
{
    if (!tables)
        return;
    th_tables_collect(tables);
    th_heap_destroy(&tables->heap);
    free(tables);
}

static unsigned worker_load(const struct th_tables *tables, unsigned worker)
{
    return th_datapath_is_stalled(tables->datapath, worker) ? UINT_MAX
                                                            : tables->peer_counts[worker];
}

struct th_room *th_tables_new_room(struct th_tables *tables)
{
    struct th_control_room *control_room = calloc(1, sizeof(*control_room));
    if (!control_room)
        return NULL;
    for (unsigned i = 1; i < th_datapath_workers(tables->datapath); i++) {
        if (worker_load(tables, i) < worker_load(tables, control_room->room.worker))
            control_room->room.worker = i;
    }
    TAILQ_INIT(&control_room->room.candidates);
    TAILQ_INIT(&control_room->publishers);
    TAILQ_INIT(&control_room->subscribers);
    TAILQ_INIT(&control_room->blocks);
    return &control_room->room;
}

void th_tables_free_room(struct th_room *room)
{
    free(th_control_room_of(room));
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

bool th_tables_is_replay(struct th_peer *peer, const struct th_notice *notice)
{
    const struct th_mark *mark =
        th_key_marks_find(th_control_peer_of(peer)->rx_marks, TH_MARK_RTP, notice->ssrc);
    return mark && notice->index < th_mark_load(mark);
}

static void apply_answer(struct th_worker *worker, void *answer)
{
    th_undeclared_answer(&worker->ingress, answer);
}

void th_tables_answer_undeclared(struct th_tables *tables, struct th_peer *peer,
                                 const struct th_notice *notice)
{
    struct th_undeclared_answer answer = {.peer = peer, .question = notice};
    if (!notice->rtcp)
        answer.refusal =
            th_tables_is_replay(peer, notice) ? TH_DROP_REPLAY : TH_DROP_UNKNOWN_STREAM;
    else if (notice->ssrc != 0)
        answer.lookup.mark =
            th_key_marks_find(th_control_peer_of(peer)->rx_marks, TH_MARK_RTCP, notice->ssrc);
    th_tables_call(tables, peer->room, apply_answer, &answer, NULL);
}

bool th_tables_key_near_limit(struct th_peer *peer, bool tx)
{
    const struct th_control_peer *control_peer = th_control_peer_of(peer);
    uint64_t lifetime =
        (tx ? control_peer->spec->tx_params : control_peer->spec->rx_params).lifetime;
    return th_key_marks_half_full(tx ? control_peer->tx_marks : control_peer->rx_marks) ||
           (lifetime && th_mark_load(tx ? peer->usage.total : peer->rx_total) > lifetime / 2);
}
