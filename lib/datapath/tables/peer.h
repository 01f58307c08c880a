/* A peer as its worker holds it: its keys, its address, and what is known of its path. */
#pragma once

#include "datapath/tables/numbering.h"
#include "datapath/tables/outbound.h"
#include "datapath/tables/rtcp_window.h"
#include "net/frame.h"
#include "rtp/twcc.h"
#include "srtp/layer.h"

#define TH_UNKNOWN_SSRCS 8

struct th_room;

/* The header extensions that a peer declared. A URI is known by 64 bits of its SHA-256. */
struct th_extmap {
    bool allow_two_byte;
    bool always_stamped;   /* of an adaptive peer, whose every packet must be measurable */
    bool unnumbered_audio; /* its audio goes without transport-wide numbers all the same */
    uint8_t count;
    uint8_t ids[TH_EXTENSIONS_MAX];
    uint64_t uris[TH_EXTENSIONS_MAX];
};

/* The ids of the extensions that the relay reads or writes; 0 if not declared. */
struct th_known_ids {
    uint8_t twcc;
    uint8_t mid;
    uint8_t audio_level;
    uint8_t frame_marking;
    uint8_t dependency;
    uint8_t send_time;
    uint8_t rid;
    uint8_t repaired_rid;
};

/* SSRCs that opened under a peer's key but are not its streams, the latest last. */
struct th_unknown_ssrcs {
    uint32_t ssrcs[TH_UNKNOWN_SSRCS];
    uint8_t count;
};

/* What decides whether a roaming peer has moved. */
struct th_moves {
    struct th_timer timer;         /* armed while the candidate waits for RTP to fall silent */
    uint64_t notified;             /* when the control core was last told of a move */
    struct th_address candidate;   /* where RTCP has come from */
    struct th_address rtcp_source; /* known to be the peer's separate RTCP port */
    uint16_t rtp_count;            /* the peer's, when the candidate's RTCP came */
};

/* An rx_key that has been replaced, and is accepted a little longer. */
struct th_old_key {
    struct th_layer layer;
    struct th_rtcp_sources sources;
    uint64_t until;
    atomic_bool expired;           /* the worker has wiped it and let go */
    STAILQ_ENTRY(th_old_key) link; /* the control core's */
};

/* What the peer's reports say of the path to it. */
struct th_downlink {
    uint32_t rtt; /* microseconds; 0 while unknown */
    uint32_t jitter_us;
    uint8_t fraction_lost;
    bool reported;
    uint64_t reported_at;
    uint64_t answered_at; /* when its reference time was last answered */
    /* Transport-wide feedback, summed over about a second. */
    uint32_t received;
    uint32_t lost;
    uint64_t since;
    int64_t first_arrival; /* on the peer's clock */
    int64_t last_arrival;
    uint64_t received_bytes; /* after the first packet */
    uint16_t next_number;    /* the first that feedback has not covered */
    bool has_rate;
    float feedback_loss;
    uint64_t received_bps;
};

struct th_peer {
    /* The order is for the cache: first what receiving needs, then the rest. */
    th_stat rx_packets;
    th_stat rx_bytes;
    struct th_address address;
    bool is_double;
    bool ekt;
    bool roaming;
    bool is_relay;
    bool rx_exhausted;
    bool rx_unbatched; /* its packets are opened one by one, and not with their burst */
    bool sends_rtcp;
    uint16_t rtp_count; /* of its authentic RTP, which is added to rx_total in steps */
    struct th_twcc_recorder *twcc;
    struct th_old_key *old_key;
    struct th_layer rx;

    /* An observed packet reads this cache line too. */
    struct th_outbound *out; /* it moves while its room is small and grows */
    /* Peers that declared the same extensions share one map. NULL if it declared none. */
    const struct th_extmap *extmap;
    struct th_send_log *send_log;     /* if it subscribes, and takes transport-wide numbers */
    struct th_adaptation *adaptation; /* if it is adaptive */
    struct th_known_ids ids;
    struct th_room *room;
    uint64_t report_due;
    uint64_t feedback_due;

    /* RTCP in either direction reads this one as well. */
    struct th_key_usage usage;  /* of the tx_key */
    struct th_mark *rx_rtcp;    /* one above the highest SRTCP index of any source */
    struct th_stream **streams; /* media first, then RTX, FEC and the probe */
    uint32_t stream_count;
    uint32_t serial; /* rises with each peer of the room; lists of legs are sorted by it */
    uint32_t relay_ssrc;
    uint16_t rtcp_port;
    uint16_t held_frames;
    uint8_t max_layer;
    bool rx_limit_notified;
    bool tx_limit_notified;

    alignas(64) struct th_timer feedback_timer;
    struct th_downlink downlink;
    struct th_timer timer; /* see peer_timer.c */

    uint64_t id;
    struct th_mark *rx_total;
    struct th_rtcp_sources sources;
    bool has_ended_streams; /* the ledger has SRTCP marks for SSRCs that are no streams now */

    uint8_t learn_ssrcs;
    uint16_t deferred_count;
    uint64_t learn_after; /* no SSRC is learned before this time */
    struct th_unknown_ssrcs unknown;
    struct th_moves moves;

    uint32_t nack_credit;
    uint64_t nack_credit_time;
    uint64_t nack_credit_packets;
};

/* Has the peer's timer look at all that is due, no later than `when`. */
static inline void th_peer_wake(struct th_runtime *runtime, struct th_peer *peer, uint64_t when)
{
    th_timer_arm(&runtime->wheel, &peer->timer, when);
}

/* Call it when the peer's capture or `rx_exhausted` has changed. A burst's open checks neither. */
static inline void th_peer_review_batching(struct th_peer *peer)
{
    peer->rx_unbatched = peer->rx_exhausted || peer->out->flags & TH_TX_CAPTURE;
}
