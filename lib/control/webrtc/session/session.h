/* A WHIP or WHEP session, from its offer to its end, and what all sessions share. */
#pragma once

#include <event2/event.h>

#include "control/webrtc/dtls/dtls.h"
#include "control/webrtc/ice/ice.h"
#include "control/webrtc/negotiation/negotiation.h"
#include "control/webrtc/session/access_token.h"
#include "control/webrtc/session/peer.h"
#include "control/webrtc/session/setup.h"

#define TH_SESSION_ID_LEN 32

struct th_webrtc {
    struct th_webrtc_setup setup;
    struct th_address candidates[TH_FAMILIES];
    struct th_server *server;
    struct th_dtls_context dtls;
    struct th_ice_directory agents;
    struct th_access_tokens tokens;
    LIST_HEAD(, th_webrtc_session) sessions;
    struct th_index ids;
    struct th_index names;
    struct th_webrtc_stats stats;
    struct th_log_limit *refusals;
};

struct th_webrtc_session {
    struct th_webrtc *webrtc;
    LIST_ENTRY(th_webrtc_session) link;
    char id[TH_SESSION_ID_LEN + 1];
    struct th_access_token *token;
    struct th_negotiation negotiation;
    struct th_webrtc_peer peer;
    struct th_ice ice;
    struct th_dtls dtls;
    json_t *offered_ufrags; /* a client may trickle for each of its sections */
    uint64_t packets;       /* how many its peer had received when last asked */
    uint64_t checked_us;    /* the latest fresh check on any path */
    /*
     * A publisher sends media as soon as it has the server's ChangeCipherSpec and Finished, so
     * these 75 bytes or so wait here until the workers have the keys. A viewer needs them first.
     */
    uint8_t last_flight[128];
    size_t last_flight_len;
    bool connected;
    bool ended; /* it is in no index, and waits for its peer to be removed */
    struct event *liveness_timer;
    struct event *flight_timer;
    /*
     * Fires at the deadline for connecting, when the registry has removed the peer, and to retry a
     * removal that failed.
     */
    struct event *timer;

    struct th_webrtc_session *publisher; /* of a viewer */
    LIST_ENTRY(th_webrtc_session) viewing;
    LIST_HEAD(, th_webrtc_session) viewers;
};

struct th_webrtc_session *th_webrtc_session_by_id(const struct th_webrtc *webrtc, const char *id);
struct th_webrtc_session *th_webrtc_session_by_name(const struct th_webrtc *webrtc,
                                                    const char *room, const char *peer);

/* Starts the deadline for connecting. Returns false without memory. */
bool th_webrtc_session_start_timer(struct th_webrtc_session *session);

/*
 * Ends the session and its viewers. Each is freed at once, or as soon as the registry has removed
 * its peer.
 */
void th_webrtc_session_end(struct th_webrtc_session *session, const char *reason);
/* Ends the session, and adds to `reason` what is known of a handshake that did not finish. */
void th_webrtc_session_time_out(struct th_webrtc_session *session, const char *reason);
/* Frees the session without removing its peer from the registry. */
void th_webrtc_session_free(struct th_webrtc_session *session);
