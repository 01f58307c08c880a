/*
 * The registry keeps the rooms and peers by name. It decides who owns which key, what is stored,
 * and what the workers are told. Only the control core may call it, and a call that fails has
 * changed nothing.
 */
#pragma once

#include "control/config/spec.h"
#include "datapath/datapath.h"

struct event_base;
struct th_link;
struct th_registry;
struct th_state;

struct th_registry_config {
    struct event_base *base; /* if NULL, there are no timers */
    struct th_state *state;
    struct th_datapath *datapath;
    struct th_link *link;
    unsigned max_peers;
};

/* Brings back the stored rooms and peers. Those that it must refuse are logged with the remedy. */
int th_registry_new(struct th_registry **registry, const struct th_registry_config *config,
                    struct th_error *error);
/* Call this after th_datapath_stop. What is stored stays. */
void th_registry_free(struct th_registry *registry);

/*
 * Makes the peers that come from the file match `rooms`, the file's object of that name (or NULL),
 * at start-up and on reload. Errors have a field such as "rooms.standup.peers.a.rx_key".
 */
int th_registry_apply_file(struct th_registry *registry, const json_t *rooms,
                           struct th_error *error);
/* Checks the peers of `rooms` against each other for --check, with no state and no workers. */
int th_registry_check_file(const json_t *rooms, struct th_error *error);

enum th_put_flags {
    TH_PUT_TRANSIENT = 1, /* not brought back after a restart: its keys come from a handshake */
};

/* Returns 1 if it made the peer, 0 if it was there, or a negative errno. */
int th_registry_put_peer(struct th_registry *registry, const char *room, const char *peer,
                         const json_t *json, unsigned flags, struct th_error *error);
int th_registry_delete_peer(struct th_registry *registry, const char *room, const char *peer,
                            struct th_error *error);
/* A NULL `json` deletes the subscription. */
int th_registry_put_subscription(struct th_registry *registry, const char *room, const char *peer,
                                 uint32_t ssrc, const json_t *json, struct th_error *error);
int th_registry_put_room(struct th_registry *registry, const char *room, const json_t *json,
                         struct th_error *error);
int th_registry_delete_room(struct th_registry *registry, const char *room, struct th_error *error);

/* Returns NULL if there is no such peer. The spec is valid until the next change. */
const struct th_peer_spec *th_registry_peer_spec(struct th_registry *registry, const char *room,
                                                 const char *peer);
/* How many fresh authentic SRTP and SRTCP packets the peer has sent; 0 if there is no such peer. */
uint64_t th_registry_peer_received(struct th_registry *registry, const char *room,
                                   const char *peer);

/*
 * The answers of the API, without keys; NULL, with `error`, if there is no such room or peer.
 *   rooms: {rooms: {NAME: {peers: COUNT, worker, rx_packets, tx_packets, rx_bytes, tx_bytes,
 *           adaptive?: {peers, videos_by_layer, videos_paused, slowest?: {peer, estimate_bps}}}}}
 *   room:  {last_n?, worker, speaker?,
 *           peers: {NAME: spec + state: {active, address?, counts, estimate_bps?}}}
 *   peer:  spec + state: {active, address?, all of th_tables_peer_report}
 * A room with refused peers also has `refused_peers: COUNT` in the first and `refused: {NAME:
 * TEXT}` in the second, and no `worker` if none runs. Such a peer itself answers 409 peer_refused.
 */
json_t *th_registry_rooms_json(struct th_registry *registry);
json_t *th_registry_room_json(struct th_registry *registry, const char *room,
                              struct th_error *error);
json_t *th_registry_peer_json(struct th_registry *registry, const char *room, const char *peer,
                              struct th_error *error);

struct th_registry_totals {
    unsigned rooms;
    unsigned peers;
    unsigned streams;
    unsigned refused_peers; /* stored or in the file, but their keys are not safe to use */
};

void th_registry_totals(const struct th_registry *registry, struct th_registry_totals *totals);

/* Calls `fn` for each running peer that is adaptive. It walks all peers, but asks no worker. */
struct th_peer_adaptation;
typedef void th_adaptation_fn(void *context, const struct th_peer_adaptation *adaptation);
void th_registry_each_adaptation(const struct th_registry *registry, th_adaptation_fn *fn,
                                 void *context);

/* While draining, a new room is refused; the rooms that exist go on. */
void th_registry_set_draining(struct th_registry *registry, bool draining);
bool th_registry_draining(const struct th_registry *registry);

/*
 * Events: {type, room, peer, ...}, where type is peer_active, peer_idle, peer_moved (address),
 * peer_removed (reason), speaker_changed (ssrc), key_near_limit (key), stream_ended (ssrc),
 * video_paused (ssrc) or video_resumed (ssrc).
 * A listener must not change the registry during the call. There is room for four.
 */
typedef void th_event_fn(void *context, const json_t *event);
void th_registry_listen(struct th_registry *registry, th_event_fn *fn, void *context);

/*
 * The learner is asked first about each new SSRC of a peer with `learn_ssrcs`, and may put that
 * peer. It returns 1 if it has declared the SSRC, 0 if the peer is none of its own, or a negative
 * errno to refuse the SSRC.
 */
typedef int th_learner_fn(void *context, const char *room, const char *peer,
                          const struct th_notice *notice, struct th_error *error);
void th_registry_set_learner(struct th_registry *registry, th_learner_fn *fn, void *context);

/* Passes a peer's frames to `fn`, or stops if it is NULL. A NULL notice says the peer is gone. */
int th_registry_capture(struct th_registry *registry, const char *room, const char *peer,
                        th_notice_fn *fn, void *context, struct th_error *error);
