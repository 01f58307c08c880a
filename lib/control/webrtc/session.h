/* A WHIP or WHEP session, from its offer to its end, and what all sessions share. */
#pragma once

#include <event2/event.h>

#include "control/webrtc/dtls.h"
#include "control/webrtc/grant.h"
#include "control/webrtc/ice.h"
#include "control/webrtc/seat.h"
#include "control/webrtc/terms.h"
#include "control/webrtc/webrtc.h"

#define TH_SESSION_ID_LEN 32

struct th_webrtc {
    struct th_webrtc_setup setup;
    struct th_address candidates[TH_FAMILIES];
    struct th_server *server;
    struct th_dtls_context dtls;
    struct th_ice_directory agents;
    struct th_grants grants;
    LIST_HEAD(, th_session) sessions;
    struct th_index ids;
    struct th_index names;
    struct th_webrtc_stats stats;
    struct th_log_limit *refusals;
};

struct th_session {
    struct th_webrtc *webrtc;
    LIST_ENTRY(th_session) link;
    char id[TH_SESSION_ID_LEN + 1];
    struct th_grant *grant;
    struct th_terms terms;
    struct th_seat seat;
    struct th_ice ice;
    struct th_dtls dtls;
    json_t *offered_ufrags; /* a client may trickle for each of its sections */
    uint64_t packets;       /* that its peer had received at the last look */
    uint64_t checked_us;    /* the latest fresh check on any path */
    bool connected;
    bool ended; /* it is in no index, and waits for its peer to be removed */
    struct event *consent;
    struct event *flight;
    struct event *review; /* the deadline for connecting, and a look at the seat */

    struct th_session *publisher; /* of a viewer */
    LIST_ENTRY(th_session) viewing;
    LIST_HEAD(, th_session) viewers;
};

/* session.c */

/*
 * A publisher's token makes the peer `name`; a viewer's watches it. A dead session of the same
 * token gives up its name or its place. Returns NULL with `error`, having changed nothing, or the
 * session and an `answer` that the caller frees.
 */
struct th_session *th_session_open(struct th_webrtc *webrtc, struct th_grant *grant,
                                   const char *name, const struct th_sdp *offer,
                                   struct th_sdp **answer, struct th_error *error);
struct th_session *th_session_by_id(const struct th_webrtc *webrtc, const char *id);
struct th_session *th_session_by_name(const struct th_webrtc *webrtc, const char *room,
                                      const char *peer);

/* Ends its viewers too. It is freed at once, or as soon as the registry lets its peer go. */
void th_session_end(struct th_session *session, const char *reason);
/* Frees it whatever becomes of its peer. */
void th_session_free(struct th_session *session);

/* transport.c */

/* The listener for TH_NOTICE_SESSION. Its context is the th_webrtc. */
th_notice_fn th_transport_receive;
/* Sets up ICE, DTLS and their timers. Close it even if this fails. */
bool th_transport_open(struct th_session *session, const char *remote_ufrag);
void th_transport_close(struct th_session *session);
/* For how long the client has sent no fresh check and no fresh packet. */
uint64_t th_transport_silence_us(struct th_session *session);
/* Ends the session, and adds to `reason` what is known of a handshake that did not finish. */
void th_transport_time_out(struct th_session *session, const char *reason);
