/* A stream is one SSRC from one publisher, with the legs to its subscribers. */
#pragma once

#include "datapath/tables/leg.h"
#include "datapath/tables/peer.h"
#include "rtp/gaps.h"
#include "rtp/reception.h"
#include "video/meter.h"
#include "video/reader.h"

#define TH_UNRANKED 0xff
/* The position of a stream's index 0 under its first key, far from any floor of 0. */
#define TH_FIRST_POSITION (UINT64_C(1) << 20)

enum th_role {
    TH_ROLE_MEDIA,
    TH_ROLE_RTX,
    TH_ROLE_FEC,
    TH_ROLE_PROBE, /* SSRC 0, on which browsers pad before they have media */
};

/* For a stream with `nack` or `fec`, or with a subscriber that takes RTX. */
struct th_repair {
    struct th_gaps gaps;
    uint64_t entries[TH_REPLAY_WINDOW]; /* by position: where in the worker's history */
};

/* For video, and for any other stream that may have frame marking. */
struct th_frames {
    /* The packet that is being forwarded. */
    struct th_frame_info info;
    struct th_frame_ids ids;
    bool in_order;
    bool starts_picture;

    bool has_shown_keyframe;
    bool has_spatial_layers;
    uint8_t payload_type;
    uint32_t picture_timestamp; /* of the newest picture */
    struct th_layer_meter meter;
    struct th_frame_reader reader;
};

/* What a change sets in a stream. */
struct th_stream_setup {
    const struct th_stream_spec *spec; /* of the media, for every role; NULL for a probe */
    struct th_stream *media;           /* RTX and FEC: the stream that they repair */
    struct th_stream *next_layer;      /* simulcast: the next in the ring of its group */
    struct th_stream *speaker;         /* the audio whose level ranks it; maybe itself */
    struct th_repair *repair;
    struct th_frames *frames;
};

/* What each packet needs of a media stream's spec, which lies far away in ordinary memory. */
struct th_stream_traits {
    uint32_t clock_rate;
    uint8_t kind;
    uint8_t codec;
    uint8_t layer; /* of simulcast */
    bool video;
    bool sends_nacks;
    bool has_fec;
};

/*
 * A stream's packets have positions, which are their indexes plus an offset. A new key may start
 * its indexes again. The offset then changes so that positions go on rising, and one replay window
 * serves every key.
 */
struct th_stream {
    alignas(64) struct th_peer *peer;
    struct th_leg *legs; /* sorted by serial */
    uint32_t leg_count;  /* with the holes that removed legs have left */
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

    /* An observed packet reads these two cache lines too. */
    struct th_stream_setup setup;
    bool live;        /* it has not fallen silent or said BYE */
    bool media_heard; /* since the last report, more than padding has come */
    bool awaited;     /* some leg awaits its keyframe */
    uint8_t rank;     /* its place among the room's speakers, or TH_UNRANKED */
    uint8_t loudness;
    uint32_t level_sum;
    uint32_t level_count;
    struct th_stream_traits traits;
    struct th_reception reception;

    uint32_t leg_capacity;
    uint32_t leg_holes;
    bool same_key;       /* while not synced: the offset is the current key's, but may be stale */
    bool old_unused;     /* nothing has come under the peer's old key, so its offset is not known */
    uint64_t old_offset; /* of the peer's old key */
    uint64_t old_end;    /* positions from here on are not the old key's; 0 if it has none */
    struct th_rtcp_window rtcp;
    struct th_rtcp_window old_rtcp;
    TAILQ_ENTRY(th_stream) candidates;
    bool is_candidate;

    bool keyframe_wanted;
    bool keyframe_by_fir;
    uint8_t fir_seq;
    uint8_t fraction_lost;
    uint8_t keyframe_requests;    /* how many have been sent */
    uint64_t keyframe_allowed;    /* when the next request may go */
    uint64_t keyframe_deferred;   /* when one is due for a subscriber that is backed off; or 0 */
    uint64_t spoke_at;            /* when it was last among the ranked speakers */
    uint64_t bye_at;              /* the window's top at the last BYE, plus one */
    uint64_t sr_datagram;         /* the peer's rx_packets at the last sender report */
    struct th_source_clock clock; /* the last sender report, which left at reception.sr_arrival */
};

/* Whether the relay asks the publisher for this media stream's gaps. */
static inline bool th_stream_sends_nacks(const struct th_stream *stream)
{
    return stream->setup.spec->nack && stream->setup.spec->feedback & TH_FEEDBACK_NACK;
}

/* The next in the ring of its simulcast group. A stream without a group is a ring of one. */
static inline struct th_stream *th_next_layer(struct th_stream *stream)
{
    return stream->setup.next_layer ?: stream;
}

/* Goes once round the ring, from `first`. */
#define TH_EACH_LAYER(stream, first)                      \
    for (struct th_stream * (stream) = (first); (stream); \
         (stream) = th_next_layer(stream) == (first) ? NULL : th_next_layer(stream))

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
    bool found = place < stream->leg_count && stream->legs[place].out &&
                 stream->legs[place].serial == subscriber->serial;
    return found ? &stream->legs[place] : NULL;
}

/* The SSRC under which the subscriber gets the stream. */
static inline uint32_t th_leg_ssrc(const struct th_stream *stream, const struct th_leg *leg)
{
    const struct th_selector *merger = th_leg_merger(leg);
    return merger ? merger->ssrc : stream->ssrc;
}

/*
 * Whether the leg goes by the Dependency Descriptor and the payload too. Any other knows only frame
 * marking.
 */
static inline bool th_leg_reads_descriptors(const struct th_leg *leg)
{
    return leg->out->adaptation || th_leg_merger(leg);
}

/* Has the publisher asked for a keyframe: now, or as soon as the last request allows. */
static inline void th_request_keyframe(struct th_runtime *runtime, struct th_stream *stream)
{
    /* The peer's timer sends it, so that the requests of one burst or one change become one. */
    stream->keyframe_wanted = true;
    th_peer_wake(runtime, stream->peer, stream->keyframe_allowed);
}

/* Whether a subscriber's switch to this stream is still waiting for a keyframe. */
static inline bool th_stream_is_awaited(struct th_stream *stream)
{
    bool awaited = false;
    for (uint32_t i = 0; stream->awaited && !awaited && i < stream->leg_count; i++)
        awaited = stream->legs[i].awaits_keyframe;
    stream->awaited = awaited;
    return awaited && stream->live;
}
