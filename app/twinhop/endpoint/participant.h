/* A running endpoint. It has one thread. Times are microseconds on the monotonic clock. */
#pragma once

#include <twinhop/receiver.h>
#include <twinhop/sender.h>

#include "counters.h"
#include "health.h"
#include "history.h"
#include "keyfile.h"
#include "options.h"
#include "rtp/fec.h"
#include "rtp/gaps.h"
#include "rtp/reception.h"
#include "rtp/rtx.h"
#include "srtp/streams.h"
#include "state.h"

#define TH_FEC_WAITING 8
/* SSRCs in each direction. One more takes the place of the one that has been silent longest. */
#define TH_SOURCES_MAX 2048
#define TH_NACKS_MAX 100 /* in one request; with a CNAME and SRTCP's trailer it fits any MTU */
/* After this silence nobody asks for a stream's packets any more, and they are freed. */
#define TH_STREAM_IDLE_US (UINT64_C(10) * TH_US_PER_S)

/* What every SSRC has, be it of media, of repair or of RTCP alone. */
struct th_source {
    uint32_t ssrc;
    bool named; /* by an option, and so never given up */
    uint64_t used_at;
    struct th_mark marks[3]; /* by enum th_counter */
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
    struct th_history history;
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
    struct th_history history;                      /* kept only for FEC */
    struct th_fec_waiting *waiting[TH_FEC_WAITING]; /* repair packets that lack too many so far */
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

/* A key that this run has had, and what for. */
struct th_past_key {
    struct th_key_id id;
    uint32_t role;
    uint32_t number; /* the SSRC of a stream's key, or the SPI of an EKT key */
};

struct th_participant {
    struct th_endpoint_options options;
    struct th_endpoint_counters counters;
    struct th_health health;
    uint64_t now;
    bool failed; /* an index could not be recorded, so nothing more may be sent */

    int relay_fd;
    int deliver_fd[2]; /* IPv4 and IPv6, opened when first needed */
    size_t wire_max;

    enum th_suite suite;
    bool ekt;
    struct th_keyfile *keys;
    struct th_past_key *past_keys;
    size_t past_key_count;
    struct th_sender *sender;
    struct th_receiver *receiver;
    struct th_state state;
    bool warned_of_limit;

    struct th_streams outbound;
    struct th_streams inbound;
    uint32_t rtcp_ssrc;
    char cname[17];
    uint64_t report_due;
    uint64_t ping_due;
    uint64_t requests_due;
};

/* Under a double suite repair works on the bits of the wire (RFC 8723 7), else on plain RTP. */
static inline bool th_repairs_wire(const struct th_participant *self)
{
    return th_suite_is_double(self->suite);
}

static inline enum th_rtx_payload th_rtx_form(const struct th_participant *self)
{
    return th_repairs_wire(self) ? TH_RTX_SEALED : TH_RTX_PLAIN;
}

/* sessions.c. Each says what went wrong. */
bool th_sessions_start(struct th_participant *self);
/* `resolved` becomes the key file's own path, or empty if it has none. NULL on failure. */
struct th_keyfile *th_sessions_read(const struct th_participant *self, char resolved[PATH_MAX]);
/* As th_state_prepare(), for these keys. */
bool th_sessions_open_state(struct th_participant *self, const struct th_keyfile *keys,
                            const char *resolved, struct th_state *next);
void th_sessions_clear(struct th_participant *self);

/* reload.c */
bool th_reload_remember(struct th_participant *self, const struct th_keyfile *keys);
void th_reload(struct th_participant *self);

/* sources.c. Each finds the record or adds it, and has counted the drop if it returns NULL. */
struct th_outbound *th_outbound_get(struct th_participant *self, uint32_t ssrc);
/* Only for an SSRC that has authenticated, or that an option names. */
struct th_inbound *th_inbound_get(struct th_participant *self, uint32_t ssrc);
/* Frees the packets that are kept of streams that have fallen silent. */
void th_sources_tidy(struct th_participant *self);
void th_sources_clear(struct th_participant *self);

/* receive.c */
/* Tells the library how far earlier runs came, so that it need not even open an old packet. */
void th_receive_resume(struct th_participant *self);
/* Each is the library's call, but also refuses what was received before a restart. */
enum th_status th_receive_rtp(struct th_participant *self, struct th_packet *packet);
enum th_status th_receive_rtcp(struct th_participant *self, struct th_packet *packet);
/* The same check for a plain packet that RTX or FEC has brought. */
bool th_receive_recovered(struct th_participant *self, struct th_inbound *stream, uint64_t index);

/* transmit.c. Those that return false have counted the drop. */
/* Moves a counter above all that has been used, and to at least `roc`. Returns that mark. */
uint64_t th_transmit_resume(struct th_participant *self, struct th_outbound *stream,
                            enum th_counter counter, uint32_t roc);
/*
 * Seals a packet and records its indexes. TH_REPLAY clears `numbered` if another endpoint may have
 * had them. The drop is not counted yet.
 */
enum th_status th_transmit_seal(struct th_participant *self, struct th_outbound *stream,
                                struct th_packet *packet);
/*
 * Takes the result of that. True even if the kernel then refuses the datagram: that is a loss like
 * any other, for repair to make good.
 */
bool th_transmit_rtp(struct th_participant *self, const struct th_packet *sealed,
                     enum th_event event);
bool th_transmit_rtcp(struct th_participant *self, uint8_t *data, size_t len);
bool th_transmit_again(struct th_participant *self, const struct th_kept_packet *wire);
void th_deliver(struct th_participant *self, const union th_udp_address *to, const uint8_t *data,
                size_t len, enum th_event event);
void th_warn_of_limit(struct th_participant *self, const struct th_packet *packet);

/* The handlers below may change a packet, in its buffer of TH_PACKET_MAX bytes. */

/* outbound.c */
void th_outbound_rtp(struct th_participant *self, uint8_t *data, size_t len);
void th_outbound_nack(struct th_participant *self, uint32_t ssrc, uint16_t seq);
/* The relay cannot see that the last packet before a pause was lost, so that is sent again. */
void th_outbound_repeat_tail(struct th_participant *self, struct th_outbound *stream);

/* inbound.c */
void th_inbound_rtp(struct th_participant *self, uint8_t *data, size_t len);
void th_inbound_drop_packets(struct th_inbound *stream);

/* requests.c: the NACKs and keyframe requests of a receiver. */
void th_requests_wake(struct th_participant *self, const struct th_inbound *stream);
/* Sends those that are due, and returns when it next needs a call. */
uint64_t th_requests_poll(struct th_participant *self);

/* feedback.c */
/* Takes the SSRC of the endpoint's own RTCP, and at first its CNAME, from the send key. */
void th_feedback_name(struct th_participant *self);
/* Asks for these packets of a stream; with none, for a keyframe. */
void th_feedback_request(struct th_participant *self, uint32_t ssrc, const uint16_t *seqs,
                         size_t count);
void th_feedback_from_program(struct th_participant *self, uint8_t *data, size_t len);
void th_feedback_from_relay(struct th_participant *self, uint8_t *data, size_t len);
/* Sends the reports that are due, and returns when it next needs a call. */
uint64_t th_feedback_poll(struct th_participant *self);
