/*
 * The tables of SSRCs, one for each direction. Any number of SSRCs may come and go: what must
 * outlast a record is in its marks, from which the SSRC goes on if it returns.
 */
#pragma once

#include "endpoint/hop/hop.h"
#include "endpoint/runtime/packet_cache.h"
#include "endpoint/state/mark.h"
#include "rtp/fec.h"
#include "rtp/gaps.h"
#include "rtp/reception.h"

#define TH_FEC_WAITING_MAX 8

/* What every SSRC has, whether it carries media, repair or only RTCP. */
struct th_source {
    uint32_t ssrc;
    bool named; /* an option names it, so it is never evicted */
    uint64_t used_at;
    struct th_endpoint_mark marks[3]; /* by enum th_counter */
};

struct th_outbound_health {
    bool reported;       /* the relay has reported on the stream */
    uint64_t unreported; /* packets sent since the last such report */
    unsigned reviews;    /* reviews since then that found it unreported */
    bool warned;
};

struct th_inbound_health {
    enum th_status failure; /* the inner layer's last result */
    uint64_t failing_since;
    bool warned;
    bool repaired; /* a gap has been filled */
    bool warned_of_nack;
    bool warned_of_fec;
};

/* What frame marking must remember of a stream's earlier packets. */
struct th_marking {
    struct th_frame_reader reader;
    bool has_keyframe;
    uint32_t keyframe_timestamp;
    bool keyframe_since_review;
};

/* An SSRC towards the relay. `options` is set once it has carried media. */
struct th_outbound {
    struct th_source source;
    const struct th_stream_options *options;
    bool numbered;       /* its indexes have been moved above its marks */
    uint16_t seq_shift;  /* for media, what is added to the local program's SEQ */
    uint16_t next_seq;   /* for RTX or FEC, the next SEQ */
    unsigned collisions; /* packets in a row that had the numbers of other packets */
    uint64_t highest;
    struct th_packet_cache history;
    struct th_fec_encoder fec;
    struct th_sender_info info; /* as of `sent_at` */
    uint64_t sent_at;
    uint64_t program_reports_until; /* until then the local program sends the SRs */
    uint16_t reported_seq;          /* the highest SEQ that the relay has reported */
    uint8_t tail_tries;             /* how often the last packet has been repeated */
    bool nacked;                    /* the relay has sent a NACK for this stream */
    struct th_marking marking;
    struct th_outbound_health health;
};

/* An SSRC from the relay. `options` is set once it has carried media. */
struct th_inbound {
    struct th_source source;
    const struct th_stream_options *options;
    struct th_replay seen;
    bool recovered_plain; /* repair has delivered a packet that SRTP's replay window never saw */
    struct th_reception reception;
    struct th_gaps gaps;
    struct th_packet_cache history;                     /* kept only for FEC */
    struct th_fec_waiting *waiting[TH_FEC_WAITING_MAX]; /* FEC that lacks two or more packets */
    unsigned next_waiting;
    uint64_t lowest;      /* the lowest index since the numbering began */
    uint64_t lowest_at;   /* when that came */
    uint64_t started_at;  /* when the numbering began */
    uint64_t advanced_at; /* when the highest index came */
    uint64_t lost_at;     /* when a gap was last open */
    uint8_t probes;       /* NACKs beyond the highest index, since `advanced_at` */
    uint8_t head_probes;  /* NACKs below `lowest`, since it came */
    bool lacks_start;     /* a layer whose keyframe may have begun below `lowest` */
    bool nacked;          /* the endpoint or the local program has asked for a packet */
    bool delivering;
    bool keyframe_wanted;
    uint64_t keyframe_asked_at; /* merging clears it when a keyframe comes */
    uint32_t abandoned;         /* `gaps.abandoned` at the last keyframe request */
    struct th_inbound_health health;
};

void th_sources_init(struct th_hop *hop);
void th_sources_clear(struct th_hop *hop);

/* Each finds the record or adds it, and has counted the drop if it returns NULL. */
struct th_outbound *th_outbound_get(struct th_hop *hop, uint32_t ssrc);
/* Call this only for an SSRC that has authenticated, or that an option names. */
struct th_inbound *th_inbound_get(struct th_hop *hop, uint32_t ssrc);

void th_inbound_drop_packets(struct th_inbound *stream);
/* Frees the cached packets of streams that have fallen silent. */
void th_sources_expire_packets(struct th_hop *hop);
/* Calls th_key_mark_release() for every mark of what is sent. */
void th_sources_release_marks(struct th_hop *hop);
