/*
 * Builds the workers' tables from specs, and pushes each change to the room's worker.
 *
 * A change has two steps. Preparing checks it against the other peers, derives the keys, holds the
 * marks and allocates all that it needs, unseen by any worker. Then it is committed or aborted,
 * before any other call here. For the control core alone.
 */
#pragma once

#include "control/tables/request.h"
#include "datapath/datapath.h"

struct th_change;
struct th_peer;
struct th_room;
struct th_tables;

struct th_tables *th_tables_new(struct th_datapath *datapath);
/* Every room must be gone. */
void th_tables_free(struct th_tables *tables);

/* A room belongs to one worker, the one with the fewest peers when it is made. NULL: no memory. */
struct th_room *th_tables_new_room(struct th_tables *tables);
/* It must have no peer. */
void th_tables_free_room(struct th_room *room);
unsigned th_tables_room_worker(const struct th_room *room);
int th_tables_set_room(struct th_tables *tables, struct th_room *room,
                       const struct th_room_spec *spec, struct th_error *error);

/* `*peer` is NULL for a new peer, and is then set; that handle is void if the change fails. */
int th_tables_put_peer(struct th_tables *tables, struct th_room *room, struct th_peer **peer,
                       const struct th_peer_request *request, struct th_change **change,
                       struct th_error *error);
/* It needs no disk space. It leaves the peer's marks exact, so it also serves a clean stop. */
int th_tables_remove_peer(struct th_tables *tables, struct th_peer *peer, struct th_change **change,
                          struct th_error *error);

/*
 * On 0 every worker applies the change, and what it replaced is wiped, freed and released. It fails
 * only if the worker has stalled, and has then been aborted. Either call ends `change`.
 */
int th_change_commit(struct th_change *change, struct th_error *error);
void th_change_abort(struct th_change *change);

/* These act at once. They return 0, or -ETIMEDOUT if the worker has stalled. */
int th_tables_set_mac(struct th_tables *tables, struct th_peer *peer, const uint8_t *mac);
int th_tables_set_capture(struct th_tables *tables, struct th_peer *peer, bool on);

/* Whether the RTP packet of a TH_NOTICE_UNDECLARED came before, while its SSRC was a stream. */
bool th_tables_is_replay(struct th_peer *peer, const struct th_notice *notice);
/* Ends the wait of that notice's packet, unless its SSRC has become a stream, which ends it too. */
void th_tables_answer_undeclared(struct th_tables *tables, struct th_peer *peer,
                                 const struct th_notice *notice);

/* Whether one of its keys has used half of its declared lifetime, or of the SSRCs it can have. */
bool th_tables_key_near_limit(struct th_peer *peer, bool tx);

/* Authentic packets from the peer, RTCP included, and packets to it. Cheap; asks no worker. */
struct th_peer_counts {
    uint64_t rx_packets;
    uint64_t rx_bytes;
    uint64_t tx_packets;
    uint64_t tx_bytes;
};

void th_tables_peer_counts(const struct th_peer *peer, struct th_peer_counts *counts);

/*
 * What the worker knows of a peer, or NULL if it has stalled:
 *   {rx_packets, rx_bytes, tx_packets, tx_bytes, rtt_ms?,
 *    uplink?: {loss, jitter_ms}, downlink?: {loss, jitter_ms},
 *    transport_feedback?: {received_bps, loss},
 *    streams: [{ssrc, roc, rank?, learned?}], subscriptions: [{ssrc, forwarding, no_effect?}],
 *    unknown_ssrcs?: [SSRC]}
 */
json_t *th_tables_peer_report(struct th_tables *tables, struct th_peer *peer);
