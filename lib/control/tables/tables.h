/*
 * Builds the workers' tables from specs, and pushes each change to the room's worker.
 *
 * A change has two steps. Preparing checks it against the other peers, derives the keys, holds the
 * marks and allocates all that it needs, unseen by any worker. Then it is committed or aborted,
 * before any other call here. Only the control core may call these functions.
 */
#pragma once

#include "control/tables/request.h"
#include "datapath/datapath.h"

struct th_table_change;
struct th_peer;
struct th_room;
struct th_tables;

struct th_tables *th_tables_new(struct th_datapath *datapath);
/* Makes putting that many new peers faster. Call it again with 0 when they have been put. */
void th_tables_expect(struct th_tables *tables, size_t peers);
/* Every room must be gone. */
void th_tables_free(struct th_tables *tables);

/* The room goes to the worker that has the fewest peers now. Returns NULL if there is no memory. */
struct th_room *th_tables_new_room(struct th_tables *tables);
/* The room must have no peer. */
void th_tables_free_room(struct th_room *room);
unsigned th_tables_room_worker(const struct th_room *room);
int th_tables_set_room(struct th_tables *tables, struct th_room *room,
                       const struct th_room_spec *spec, struct th_error *error);

/* `*peer` is NULL for a new peer, and is then set. If the change fails, that handle is invalid. */
int th_tables_put_peer(struct th_tables *tables, struct th_room *room, struct th_peer **peer,
                       const struct th_peer_request *request, struct th_table_change **change,
                       struct th_error *error);
/* Removing needs no disk space. It leaves the peer's marks exact, so a clean stop uses it too. */
int th_tables_remove_peer(struct th_tables *tables, struct th_peer *peer,
                          struct th_table_change **change, struct th_error *error);

/*
 * When a commit returns 0, every worker applies the change, and what it replaced has been wiped,
 * freed and released. A commit fails only if the worker has stalled, and the change is then
 * aborted. Either call ends `change`.
 */
int th_change_commit(struct th_table_change *change, struct th_error *error);
void th_change_abort(struct th_table_change *change);

/* These act at once. They return 0, or -ETIMEDOUT if the worker has stalled. */
int th_tables_set_mac(struct th_tables *tables, struct th_peer *peer, const uint8_t *mac);
int th_tables_set_capture(struct th_tables *tables, struct th_peer *peer, bool on);

/* Whether the RTP packet of a TH_NOTICE_UNDECLARED came before, while its SSRC was a stream. */
bool th_tables_is_replay(struct th_peer *peer, const struct th_notice *notice);
/*
 * Tells the worker what to do with the packet that waits on that notice. This is not needed if the
 * packet's SSRC has become a stream, which ends the wait too.
 */
void th_tables_answer_undeclared(struct th_tables *tables, struct th_peer *peer,
                                 const struct th_notice *notice);

/* Whether the key has used half of its declared lifetime, or half of the SSRCs that it can have. */
bool th_tables_key_near_limit(struct th_peer *peer, bool tx);

/*
 * Counts the authentic packets from the peer, RTCP included, and the packets to it. Reading them is
 * cheap, since no worker is asked.
 */
struct th_peer_counts {
    uint64_t rx_packets;
    uint64_t rx_bytes;
    uint64_t tx_packets;
    uint64_t tx_bytes;
};

void th_tables_peer_counts(const struct th_peer *peer, struct th_peer_counts *counts);

struct th_peer_adaptation {
    uint64_t estimate_bps;                      /* 0 until the peer has given feedback */
    unsigned videos_by_layer[TH_LAYER_MAX + 1]; /* by the simulcast or spatial layer chosen */
    unsigned videos_paused;
};

/* False if the peer is not adaptive. It is as cheap as the counts. */
bool th_tables_peer_adaptation(const struct th_peer *peer, struct th_peer_adaptation *shown);

/*
 * What the worker knows of a peer, or NULL if it has stalled:
 *   {rx_packets, rx_bytes, tx_packets, tx_bytes, rtt_ms?, estimate_bps?,
 *    uplink?: {loss, jitter_ms}, downlink?: {loss, jitter_ms},
 *    transport_feedback?: {received_bps, loss},
 *    streams: [{ssrc, roc, rank?, learned?}],
 *    subscriptions: [{ssrc, forwarding, layer?, temporal_layer?, congested?, no_effect?}],
 *    unknown_ssrcs?: [SSRC]}
 */
json_t *th_tables_peer_report(struct th_tables *tables, struct th_peer *peer);
