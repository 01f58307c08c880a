/*
 * One change to one peer, as the control core has prepared it and as the worker applies it. It is
 * applied whole, between two bursts, and everything that it needs has been allocated.
 */
#pragma once

#include "datapath/tables/room.h"

enum th_edit {
    TH_EDIT_ADD,
    TH_EDIT_KEEP,
    TH_EDIT_REMOVE,
};

/* One of the peer's own streams. */
struct th_stream_edit {
    enum th_edit edit;
    struct th_stream *stream;
    struct th_stream_setup setup;
    struct th_mark *mark;      /* for a new stream or a new rx_key */
    struct th_mark *rtcp_mark; /* likewise, unless its SSRC is 0 */
};

/* One leg, to the peer or from one of its new streams. */
struct th_leg_edit {
    enum th_edit edit;
    struct th_stream *stream;
    struct th_peer *subscriber;
    struct th_leg *legs; /* a new list for the stream, of `leg_capacity`; or NULL */
    uint32_t leg_capacity;
    struct th_mark *mark; /* for a new numbering or a new tx_key */
    struct th_leg_extra *extra;
    struct th_repair *repair; /* for a stream that had no history until this leg took RTX */
    uint16_t first_seq;
    uint8_t marker;
    bool has_first_seq;
    bool paused;
    bool looks_different; /* its packets would no longer be built the same */
};

/* Where a peer's packets are sent. */
struct th_destination {
    struct th_address address;
    struct th_path path;
    uint8_t tx_flags; /* TH_TX_NO_ADDRESS, TH_TX_NO_MAC */
};

struct th_mki {
    uint8_t bytes[TH_MKI_MAX];
    uint8_t len;
};

struct th_update {
    struct th_layer rx; /* new keys, if rx_total is set */
    struct th_layer tx; /* if usage.total is set */
    struct th_lane_key lane_key;
    struct th_old_key *old_key;
    struct th_mark *rx_total;
    struct th_rtcp_marks rx_rtcp;
    struct th_key_usage usage;

    struct th_peer *peer;
    struct th_outbound *out;   /* for a new peer */
    struct th_outbound *moved; /* all the room's others, if they move to stand before `out` */
    unsigned moved_count;
    bool removing;
    bool ekt;
    bool roaming;
    bool is_relay;
    uint8_t max_layer;
    uint8_t learn_ssrcs;
    uint16_t rtcp_port;
    struct th_mki rx_mki;
    struct th_mki tx_mki;
    uint32_t relay_ssrc;
    enum th_cryptex cryptex;
    struct th_id_set encrypted_ids;
    struct th_destination destination;
    const struct th_extmap *extmap;
    struct th_known_ids ids;
    struct th_twcc_recorder *twcc;
    struct th_send_log *send_log;
    struct th_adaptation *adaptation;
    struct th_mark *probe_mark;
    struct th_stream **streams;
    uint32_t stream_count;

    struct th_stream_edit *stream_edits;
    size_t stream_edit_count;
    struct th_leg_edit *leg_edits;
    size_t leg_edit_count;
    struct th_route *routes;
    size_t route_count;
    struct th_route *old_routes;
    size_t old_route_count;
};
