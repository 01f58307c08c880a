/*
 * The rooms, peers, streams and subscriptions as a worker holds them.
 *
 * All that belongs to a room is written by that room's worker alone. The control core allocates it,
 * and has the worker link it in. It may read what only its own commands change, and the counters.
 */
#pragma once

#include "datapath/numbering.h"
#include "datapath/settings.h"
#include "datapath/timer.h"
#include "net/frame.h"
#include "rtp/fec.h"
#include "rtp/gaps.h"
#include "rtp/reception.h"
#include "rtp/twcc.h"
#include "srtp/layer.h"

/* SSRCs that a peer may use for RTCP without having declared them. */
#define TH_RTCP_SOURCES 8
#define TH_UNKNOWN_SSRCS 8
#define TH_UNRANKED 0xff
/* The position of a stream's index 0 under its first key, far from any floor of 0. */
#define TH_FIRST_POSITION (UINT64_C(1) << 20)

/* One writer, and readers that need no order. */
typedef _Atomic uint64_t th_tally;

static inline uint64_t th_tally_read(const th_tally *tally)
{
    return atomic_load_explicit(tally, memory_order_relaxed);
}

static inline void th_tally_add(th_tally *tally, uint64_t amount)
{
    atomic_store_explicit(tally, th_tally_read(tally) + amount, memory_order_relaxed);
}

/* The header extensions that a peer declared. A URI is known by 64 bits of its SHA-256. */
struct th_extmap {
    bool allow_two_byte;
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
};

/* An SRTCP replay window of 64. */
struct th_rtcp_window {
    uint64_t seen;
    struct th_mark *mark; /* keeps `next` and `tag`; NULL under a replaced key */
    uint32_t next;        /* one above the highest index seen */
    uint32_t tag;         /* in a shared window, a hash of the SSRC that has it */
};

/* The senders of a peer's SRTCP that are not its streams. */
struct th_rtcp_sources {
    struct th_rtcp_window windows[TH_RTCP_SOURCES]; /* free while `next` is 0 */
    struct th_mark *floor_mark;
    uint32_t floor; /* a source that has no record starts at this index */
};

/* What the ledger keeps for the SRTCP of one rx_key, apart from its streams' marks. */
struct th_rtcp_marks {
    struct th_mark *highest;
    struct th_mark *floor;
    struct th_mark *sources[TH_RTCP_SOURCES];
    bool has_ended_streams;
};

/* SSRCs that opened under a peer's key but are not its streams, the latest last. */
struct th_unknown_ssrcs {
    uint32_t ssrcs[TH_UNKNOWN_SSRCS];
    uint8_t count;
};

/* What decides whether a roaming peer has moved. */
struct th_moves {
    struct th_timer timer;         /* armed while the candidate waits for RTP to fall silent */
    uint64_t told;                 /* when the control core was last told of a move */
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

/* Reasons why sending to a peer takes more than the plain path. */
enum th_peer_tx {
    TH_TX_NO_ADDRESS = 1 << 0,
    TH_TX_NO_MAC = 1 << 1,
    TH_TX_CAPTURE = 1 << 2,
    TH_TX_EKT = 1 << 3,
    TH_TX_STEPS = 1 << 4, /* its layer is not plain GCM */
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
    uint64_t tx_packets_then;
    uint64_t tx_bytes_then;
    uint16_t next_number; /* the first that feedback has not covered */
    bool has_feedback;
    bool has_rate;
    float feedback_loss;
    uint64_t received_bps;
};

struct th_peer {
    /* What a packet to the peer needs, then the keys, then the rest. */
    th_tally tx_packets;
    th_tally tx_bytes;
    const struct th_extmap
        *extmap; /* shared by all that declared the same; NULL if it declared none */
    uint16_t twcc_next;
    uint8_t tx_flags;
    struct th_known_ids ids;
    struct th_path path;
    struct th_layer tx;

    th_tally rx_packets;
    th_tally rx_bytes;
    struct th_address address;
    bool is_double;
    bool ekt;
    bool roaming;
    bool is_relay;
    bool rx_exhausted;
    bool rx_alone; /* its packets must not take the plain path */
    bool sends_rtcp;
    uint16_t rtp_count; /* of its authentic RTP, which is added to rx_total in steps */
    struct th_twcc_recorder *twcc;
    struct th_old_key *old_key;
    struct th_layer rx;

    uint64_t id;
    uint32_t serial; /* its place in every list of legs */
    uint32_t relay_ssrc;
    struct th_room *room;
    struct th_stream **streams; /* of every role */
    uint32_t stream_count;
    uint16_t held_frames;
    uint8_t max_layer;
    bool rx_limit_told;
    bool tx_limit_told;
    struct th_key_usage usage; /* of the tx_key */
    struct th_mark *rx_total;
    struct th_mark *rx_rtcp; /* one above the highest SRTCP index of any source */
    struct th_rtcp_sources sources;
    bool has_ended_streams; /* the ledger has SRTCP marks for SSRCs that are no streams now */

    uint8_t learn_ssrcs;
    uint16_t deferred_count;
    uint16_t rtcp_port;
    uint64_t learn_after; /* no SSRC is learned before this time */
    struct th_unknown_ssrcs unknown;
    struct th_moves moves;

    struct th_timer timer;
    uint64_t report_due;
    uint64_t feedback_due;
    uint32_t nack_credit;
    uint64_t nack_credit_time;
    uint64_t nack_credit_packets;
    struct th_downlink downlink;
};

/* Reasons why a subscriber is not sent a stream just now. */
enum th_hold {
    TH_HOLD_GONE = 1 << 0, /* the leg is a hole in its list */
    TH_HOLD_PAUSED = 1 << 1,
    TH_HOLD_LAST_N = 1 << 2,
    TH_HOLD_LAYER = 1 << 3,
    TH_HOLD_NEW = 1 << 4, /* selection has not seen it yet */
};

/* What few legs have. */
struct th_leg_extra {
    const struct th_subscription_options *options;
    struct th_mark *rtx_mark;
    struct th_mark *fec_mark;
    struct th_fec_encoder *fec;
    struct th_skips *skips;
    bool is_plain;          /* none of this touches a packet that is sent for the first time */
    uint8_t temporal_limit; /* in force; it follows the option where a frame allows */
};

/* One stream on its way to one subscriber. */
struct th_leg {
    alignas(64) struct th_peer *peer;
    struct th_numbering numbering;
    struct th_leg_extra *extra;
    uint32_t serial;
    uint8_t hold;
    uint8_t marker;
    bool awaits_keyframe; /* a simulcast switch to this leg is under way */
};

_Static_assert(sizeof(struct th_leg) == 64, "a leg is one cache line");

enum th_role {
    TH_ROLE_MEDIA,
    TH_ROLE_RTX,
    TH_ROLE_FEC,
    TH_ROLE_PROBE, /* SSRC 0, on which browsers pad before they have media */
};

/* For a stream with `nack` or `fec`, or with a subscriber that takes RTX. */
struct th_repair {
    struct th_gaps gaps;
    uint64_t records[TH_REPLAY_WINDOW]; /* by position: where in the worker's history */
};

/* What a change sets in a stream. */
struct th_stream_setup {
    const struct th_stream_spec *spec; /* of the media, for every role; NULL for a probe */
    struct th_stream *media;           /* RTX and FEC: the stream that they repair */
    struct th_stream *sibling;         /* simulcast: the next in the ring of its group */
    struct th_stream *voice;           /* the audio whose level ranks it; maybe itself */
    struct th_repair *repair;
};

/*
 * One SSRC from one publisher. Its packets have positions: their indexes plus an offset. A new key
 * may change the offset, but positions only go on, so one window serves every key.
 */
struct th_stream {
    alignas(64) struct th_peer *peer;
    struct th_leg *legs; /* sorted by serial */
    uint32_t leg_count;  /* holes included */
    uint32_t open_legs;  /* with no hold */
    uint64_t offset;
    struct th_mark *mark;
    uint64_t heard; /* when its last fresh packet came; 0 if none has */
    uint32_t ssrc;
    uint8_t role;
    bool synced;   /* the offset is known for the current key */
    bool observed; /* something beyond forwarding wants each packet */
    bool started;  /* the window has a top, from a packet or from the mark */
    struct th_replay window;

    struct th_stream_setup setup;
    struct th_reception reception;
    bool live;        /* it has not fallen silent or said BYE */
    bool media_heard; /* since the last report, more than padding has come */
    bool awaited;     /* some leg awaits its keyframe */
    uint8_t rank;     /* a voice's place among the room's speakers */
    uint8_t loudness;
    uint32_t level_sum;
    uint32_t level_count;

    uint32_t leg_room; /* allocated */
    uint32_t leg_holes;
    bool same_key;       /* while not synced: the offset is the current key's, but may be stale */
    bool old_unused;     /* nothing has come under the peer's old key, so its offset is not known */
    uint64_t old_offset; /* of the peer's old key */
    uint64_t old_end;    /* positions from here on are not the old key's; 0 if it has none */
    struct th_rtcp_window rtcp;
    struct th_rtcp_window old_rtcp;
    TAILQ_ENTRY(th_stream) voices;
    bool is_listed_voice;

    bool keyframe_wanted;
    bool keyframe_by_fir;
    uint8_t fir_seq;
    uint8_t fraction_lost;
    uint64_t keyframe_allowed; /* when the next request may go */
    uint64_t bye_at;           /* the window's top at the last BYE, plus one */
    uint64_t sr_datagram;      /* the peer's rx_packets at the last sender report */
    uint64_t sr_ntp;           /* of the last sender report, which left at reception.sr_arrival */
};

struct th_room {
    unsigned worker;
    struct th_room_spec spec;
    TAILQ_HEAD(, th_stream) voices;
    struct th_stream *speakers[TH_LAST_N_MAX + 1]; /* by rank */
    unsigned speaker_count;
    bool voices_changed;
    const struct th_stream *announced;
    struct th_timer timer;
};

/* Whether the relay asks the publisher for this media stream's gaps. */
static inline bool th_stream_sends_nacks(const struct th_stream *stream)
{
    return stream->setup.spec->nack && stream->setup.spec->feedback & TH_FEEDBACK_NACK;
}

/* Where the leg with this serial is, or would go. */
static inline uint32_t th_leg_place(const struct th_stream *stream, uint32_t serial)
{
    uint32_t low = 0;
    uint32_t high = stream->leg_count;
    while (low < high) {
        uint32_t middle = (low + high) / 2;
        if (stream->legs[middle].serial < serial)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static inline struct th_leg *th_leg_find(const struct th_stream *stream,
                                         const struct th_peer *subscriber)
{
    uint32_t place = th_leg_place(stream, subscriber->serial);
    bool found = place < stream->leg_count && stream->legs[place].peer == subscriber;
    return found ? &stream->legs[place] : NULL;
}

static inline const char *th_leg_mid(const struct th_leg *leg)
{
    return leg->extra && leg->extra->options->mid[0] ? leg->extra->options->mid : NULL;
}

/* The type that `pt` maps to, or -1. */
static inline int th_pt_lookup(const struct th_pt_map *map, uint8_t pt)
{
    for (unsigned i = 0; i < map->count; i++) {
        if (map->pairs[i].from == pt)
            return map->pairs[i].to;
    }
    return -1;
}
