/* A stream is one SSRC from one publisher, with the legs to its subscribers. */
#pragma once

#include "datapath/tables/leg.h"
#include "datapath/tables/peer.h"
#include "rtp/gaps.h"
#include "rtp/reception.h"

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

/* What a change sets in a stream. */
struct th_stream_setup {
    const struct th_stream_spec *spec; /* of the media, for every role; NULL for a probe */
    struct th_stream *media;           /* RTX and FEC: the stream that they repair */
    struct th_stream *next_layer;      /* simulcast: the next in the ring of its group */
    struct th_stream *speaker;         /* the audio whose level ranks it; maybe itself */
    struct th_repair *repair;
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

    struct th_stream_setup setup;
    struct th_reception reception;
    bool live;        /* it has not fallen silent or said BYE */
    bool media_heard; /* since the last report, more than padding has come */
    bool awaited;     /* some leg awaits its keyframe */
    uint8_t rank;     /* its place among the room's speakers, or TH_UNRANKED */
    uint8_t loudness;
    uint32_t level_sum;
    uint32_t level_count;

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
    uint64_t keyframe_allowed; /* when the next request may go */
    uint64_t bye_at;           /* the window's top at the last BYE, plus one */
    uint64_t sr_datagram;      /* the peer's rx_packets at the last sender report */
    uint64_t sr_ntp;           /* of the last sender report, which left at reception.sr_arrival */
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

/* Whether a subscriber's switch to this simulcast layer is still waiting for a keyframe. */
static inline bool th_stream_is_awaited(struct th_stream *stream)
{
    bool awaited = false;
    for (uint32_t i = 0; stream->awaited && !awaited && i < stream->leg_count; i++)
        awaited = stream->legs[i].awaits_keyframe;
    stream->awaited = awaited;
    return awaited && stream->live;
}
