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

/* What every SSRC has, be it of media, of repair or of RTCP alone. */
struct th_source {
    uint32_t ssrc;
    bool named; /* by an option, and so never given up */
    uint64_t used_at;
    struct th_key_mark marks[3]; /* by enum th_counter */
};

struct th_outbound_health {
    bool reported;       /* ever, by the relay */
    uint64_t unreported; /* packets since */
    unsigned reviews;    /* since, that count against it */
    bool warned;
};

struct th_inbound_health {
    enum th_status failure; /* of the inner layer, or TH_OK */
    uint64_t failing_since;
    bool warned;
    bool repaired; /* a gap has been filled */
    bool warned_of_nack;
    bool warned_of_fec;
};

/* An SSRC towards the relay. `options` is set once it has carried media. */
struct th_outbound {
    struct th_source source;
    const struct th_stream_options *options;
    bool numbered;       /* its sequence numbers lie above its marks */
    uint16_t seq_shift;  /* of media, from the local program's numbers */
    uint16_t next_seq;   /* of RTX or FEC */
    unsigned collisions; /* packets in a row that had the numbers of other packets */
    uint64_t highest;
    struct th_packet_cache history;
    struct th_fec_encoder fec;
    struct th_sender_info info; /* as of `sent_at` */
    uint64_t sent_at;
    uint64_t program_reports_until; /* the local program sends its own sender reports */
    uint16_t reported_seq;          /* the highest that the relay says it has */
    uint8_t tail_tries;
    bool nacked;
    struct th_outbound_health health;
};

/* An SSRC from the relay. `options` is set once it has carried media. */
struct th_inbound {
    struct th_source source;
    const struct th_stream_options *options;
    struct th_replay seen;
    bool recovered_plain; /* so SRTP's replay window does not know all that was delivered */
    struct th_reception reception;
    struct th_gaps gaps;
    struct th_packet_cache history; /* kept only for FEC */
    struct th_fec_waiting
        *waiting[TH_FEC_WAITING_MAX]; /* repair packets that lack too many so far */
    unsigned next_waiting;
    uint64_t lowest;      /* index since the numbering began */
    uint64_t started_at;  /* of the numbering */
    uint64_t advanced_at; /* when the highest index came */
    uint64_t lost_at;     /* when a gap was last open */
    uint8_t probes;       /* sent since `advanced_at` */
    uint8_t head_probes;  /* sent since `lowest` came */
    bool delivering;
    bool keyframe_wanted;
    uint32_t abandoned; /* as of the last keyframe request */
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
