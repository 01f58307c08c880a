#include "control/webrtc/session/session.h"

#include <stdio.h>
#include <stdlib.h>

#include "log/log.h"

#define CONNECT_WITHIN_S 30
#define RETRY_S 1

struct th_webrtc_session *th_webrtc_session_by_id(const struct th_webrtc *webrtc, const char *id)
{
    char *key = th_index_find(&webrtc->ids, id);
    return key ? TH_CONTAINER(key, struct th_webrtc_session, id) : NULL;
}

struct th_webrtc_session *th_webrtc_session_by_name(const struct th_webrtc *webrtc,
                                                    const char *room, const char *peer)
{
    struct th_peer_name name = th_peer_name_of(room, peer);
    struct th_peer_name *key = th_index_find(&webrtc->names, &name);
    return key ? TH_CONTAINER(key, struct th_webrtc_session, peer.name) : NULL;
}

static void close_transport(struct th_webrtc_session *session)
{
    /* The close_notify that this sends withdraws the client's consent at once (RFC 7675 5.2). */
    th_dtls_close(&session->dtls);
    th_ice_close(&session->ice);
    if (session->liveness_timer)
        event_free(session->liveness_timer);
    if (session->flight_timer)
        event_free(session->flight_timer);
    session->liveness_timer = session->flight_timer = NULL;
}

static void detach(struct th_webrtc_session *session)
{
    session->ended = true;
    close_transport(session);
    th_index_remove(&session->webrtc->ids, session->id);
    th_index_remove(&session->webrtc->names, &session->peer.name);
    if (session->publisher)
        LIST_REMOVE(session, viewing);
    session->publisher = NULL;
}

void th_webrtc_session_free(struct th_webrtc_session *session)
{
    detach(session);
    json_decref(session->peer.object);
    json_decref(session->offered_ufrags);
    if (session->timer)
        event_free(session->timer);
    th_access_token_unref(session->token);
    LIST_REMOVE(session, link);
    session->webrtc->stats.sessions--;
    free(session);
}

/* Media must not outlast consent, so a removal that fails is tried until it works. */
static void remove_peer(struct th_webrtc_session *session)
{
    struct th_error error;
    if (th_webrtc_peer_remove(&session->peer, &error) == 0) {
        th_webrtc_session_free(session);
        return;
    }
    th_log_warning("room %s, peer %s cannot be removed yet: %s", session->peer.name.room,
                   session->peer.name.peer, error.message);
    evtimer_add(session->timer, &(struct timeval){.tv_sec = RETRY_S});
}

static void end_one(struct th_webrtc_session *session, const char *reason)
{
    th_log_info("room %s, peer %s: the session ended: %s", session->peer.name.room,
                session->peer.name.peer, reason);
    detach(session);
    remove_peer(session);
}

void th_webrtc_session_end(struct th_webrtc_session *session, const char *reason)
{
    if (session->ended)
        return;
    for (struct th_webrtc_session *viewer = LIST_FIRST(&session->viewers), *next; viewer;
         viewer = next) {
        next = LIST_NEXT(viewer, viewing);
        end_one(viewer, "its publisher left");
    }
    end_one(session, reason);
}

void th_webrtc_session_time_out(struct th_webrtc_session *session, const char *reason)
{
    const char *last_problem = session->connected ? NULL : session->dtls.last_problem;
    char text[256];
    snprintf(text, sizeof(text), "%s%s%s", reason, last_problem ? "; its handshake met with: " : "",
             last_problem ?: "");
    session->webrtc->stats.handshakes_failed += last_problem != NULL;
    th_webrtc_session_end(session, text);
}

static void on_timer(evutil_socket_t fd, short what, void *context)
{
    (void)fd;
    (void)what;
    struct th_webrtc_session *session = context;
    if (session->ended)
        remove_peer(session);
    else if (!th_webrtc_peer_is_owned(&session->peer))
        th_webrtc_session_end(session, "its peer was deleted or replaced");
    else if (!session->connected)
        th_webrtc_session_time_out(session, "it did not connect in time");
}

bool th_webrtc_session_start_timer(struct th_webrtc_session *session)
{
    session->timer = evtimer_new(session->webrtc->setup.base, on_timer, session);
    return session->timer &&
           evtimer_add(session->timer, &(struct timeval){.tv_sec = CONNECT_WITHIN_S}) == 0;
}
