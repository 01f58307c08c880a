#include "control/webrtc/session.h"

#include <errno.h>
#include <stdlib.h>

#include "control/webrtc/clock.h"
#include "control/webrtc/random.h"
#include "log/limit.h"
#include "log/log.h"

#define CONNECT_WITHIN_S 30
#define RETRY_S 1
/* Live clients are heard more often, if only by their RTCP reports (RFC 3550 6.2). */
#define DEAD_AFTER_US (5000 * TH_MS_US)
#define VIEWER_PREFIX "viewer-"
#define VIEWER_DIGITS 16

struct th_session *th_session_by_id(const struct th_webrtc *webrtc, const char *id)
{
    char *key = th_index_find(&webrtc->ids, id);
    return key ? TH_CONTAINER(key, struct th_session, id) : NULL;
}

static struct th_peer_name peer_name(const char *room, const char *peer)
{
    struct th_peer_name name = {0};
    snprintf(name.room, sizeof(name.room), "%s", room);
    snprintf(name.peer, sizeof(name.peer), "%s", peer);
    return name;
}

struct th_session *th_session_by_name(const struct th_webrtc *webrtc, const char *room,
                                      const char *peer)
{
    struct th_peer_name name = peer_name(room, peer);
    struct th_peer_name *key = th_index_find(&webrtc->names, &name);
    return key ? TH_CONTAINER(key, struct th_session, seat.name) : NULL;
}

static void detach(struct th_session *session)
{
    session->ended = true;
    th_transport_close(session);
    th_index_remove(&session->webrtc->ids, session->id);
    th_index_remove(&session->webrtc->names, &session->seat.name);
    if (session->publisher)
        LIST_REMOVE(session, viewing);
    session->publisher = NULL;
}

void th_session_free(struct th_session *session)
{
    detach(session);
    json_decref(session->seat.object);
    json_decref(session->offered_ufrags);
    if (session->review)
        event_free(session->review);
    th_grant_release(session->grant);
    LIST_REMOVE(session, link);
    session->webrtc->stats.sessions--;
    free(session);
}

/* Media must not outlast consent, so a removal that fails is tried until it works. */
static void leave(struct th_session *session)
{
    struct th_error error;
    if (th_seat_leave(&session->seat, &error) == 0) {
        th_session_free(session);
        return;
    }
    th_log_warning("room %s, peer %s cannot be removed yet: %s", session->seat.name.room,
                   session->seat.name.peer, error.message);
    evtimer_add(session->review, &(struct timeval){.tv_sec = RETRY_S});
}

static void end_alone(struct th_session *session, const char *reason)
{
    th_log_info("room %s, peer %s: the session ended: %s", session->seat.name.room,
                session->seat.name.peer, reason);
    detach(session);
    leave(session);
}

void th_session_end(struct th_session *session, const char *reason)
{
    if (session->ended)
        return;
    for (struct th_session *viewer = LIST_FIRST(&session->viewers), *next; viewer; viewer = next) {
        next = LIST_NEXT(viewer, viewing);
        end_alone(viewer, "its publisher left");
    }
    end_alone(session, reason);
}

static void on_review(evutil_socket_t fd, short what, void *context)
{
    (void)fd;
    (void)what;
    struct th_session *session = context;
    if (session->ended)
        leave(session);
    else if (!th_seat_is_held(&session->seat))
        th_session_end(session, "its peer was deleted or replaced");
    else if (!session->connected)
        th_transport_time_out(session, "it did not connect in time");
}

/* The publisher whose name a new offer with this token may take, or NULL. */
static struct th_session *find_predecessor(struct th_webrtc *webrtc, const struct th_grant *grant,
                                           const char *name)
{
    struct th_session *session = th_session_by_name(webrtc, grant->room, name);
    if (grant->role != TH_WEBRTC_PUBLISH || !session || session->grant != grant)
        return NULL;
    /* Two live encoders that replaced each other would take turns for ever. */
    return !session->connected || th_transport_silence_us(session) >= DEAD_AFTER_US ? session
                                                                                    : NULL;
}

/* The token's dead session that has been silent longest, or NULL. */
static struct th_session *find_dead(struct th_webrtc *webrtc, const struct th_grant *grant)
{
    struct th_session *dead = NULL;
    uint64_t longest = DEAD_AFTER_US;
    for (struct th_session *session = LIST_FIRST(&webrtc->sessions); session;
         session = LIST_NEXT(session, link)) {
        uint64_t silence =
            session->grant == grant && !session->ended ? th_transport_silence_us(session) : 0;
        if (silence >= longest) {
            longest = silence;
            dead = session;
        }
    }
    return dead;
}

/* Sets `replaced` to the session that must end if the new one is made, or to NULL. */
static int admit(struct th_webrtc *webrtc, const struct th_grant *grant, const char *name,
                 struct th_session **replaced, struct th_error *error)
{
    unsigned limit = webrtc->setup.file->webrtc.max_sessions;
    bool token_is_full = grant->sessions >= grant->max_sessions;
    bool is_full = token_is_full || webrtc->stats.sessions >= limit;
    *replaced = find_predecessor(webrtc, grant, name);
    if (is_full && !*replaced)
        *replaced = find_dead(webrtc, grant);
    if (!is_full || *replaced)
        return 0;
    if (token_is_full)
        return th_fail(error, 429, "too_many_sessions", NULL,
                       "this token has reached its limit of %u sessions", grant->max_sessions);
    return th_fail(error, 503, "too_many_sessions", NULL,
                   "the relay has reached its limit of %u sessions", limit);
}

static int follow(struct th_session *viewer, const char *name, struct th_error *error)
{
    const char *room = viewer->grant->room;
    struct th_session *publisher = th_session_by_name(viewer->webrtc, room, name);
    if (!publisher || !publisher->terms.publishes || !publisher->connected ||
        !th_seat_is_held(&publisher->seat))
        return th_fail(error, 409, "not_publishing", "peer",
                       "nobody is publishing by WHIP under this name");
    /* Unrelated to the session's id, since the name shows in logs and events. */
    char own_name[sizeof(VIEWER_PREFIX) + VIEWER_DIGITS] = VIEWER_PREFIX;
    if (!th_random_text(own_name + strlen(VIEWER_PREFIX), VIEWER_DIGITS + 1))
        return th_fail_no_memory(error);
    viewer->seat.name = peer_name(room, own_name);
    viewer->publisher = publisher;
    LIST_INSERT_HEAD(&publisher->viewers, viewer, viewing);
    return 0;
}

static bool list_ufrags(struct th_session *session, const struct th_sdp *offer)
{
    session->offered_ufrags = json_array();
    for (const struct th_sdp_media *media = offer->media; media; media = media->next) {
        if (media->ice_ufrag &&
            json_array_append_new(session->offered_ufrags, json_string_nocheck(media->ice_ufrag)))
            return false;
    }
    return true;
}

static int negotiate(struct th_session *session, const struct th_sdp *offer, struct th_sdp **answer,
                     struct th_error *error)
{
    struct th_terms *terms = &session->terms;
    if (th_terms_agree(terms, offer, session->publisher ? &session->publisher->terms : NULL, error))
        return -EINVAL;
    if (!th_transport_open(session, terms->transport->ice_ufrag) || !list_ufrags(session, offer))
        return th_fail_no_memory(error);
    const struct th_local_side local = {.candidates = session->webrtc->candidates,
                                        .ufrag = session->ice.ufrag,
                                        .password = session->ice.password,
                                        .fingerprint = session->webrtc->dtls.fingerprint};
    int result = th_terms_answer(answer, terms, offer, &local, error);
    terms->transport = NULL; /* it goes with the offer */
    return result ?: th_terms_peer(&session->seat.object, terms, *answer, error);
}

static int enrol(struct th_session *session, struct th_session *replaced, struct th_error *error)
{
    struct th_webrtc *webrtc = session->webrtc;
    const struct th_peer_name *name = &session->seat.name;
    struct th_session *before = th_session_by_name(webrtc, name->room, name->peer);
    bool is_held = before && th_seat_is_held(&before->seat);
    if (is_held && before != replaced)
        return th_seat_refuse_name(error);
    session->review = evtimer_new(webrtc->setup.base, on_review, session);
    if (!session->review ||
        evtimer_add(session->review, &(struct timeval){.tv_sec = CONNECT_WITHIN_S}) ||
        !th_random_text(session->id, sizeof(session->id)) ||
        !th_index_add(&webrtc->ids, session->id))
        return th_fail_no_memory(error);
    int result = th_seat_reserve(&session->seat, is_held, error);
    if (result)
        return result;
    if (before && before != replaced)
        th_session_end(before, "its peer was deleted or replaced");
    if (replaced)
        th_session_end(replaced, "it was silent, and a new session of its token took its place");
    if (th_index_add(&webrtc->names, name))
        return 0;
    th_seat_leave(&session->seat, error);
    return th_fail_no_memory(error);
}

/* An encoder shows its user no answer, so the operator is the one who can see what it lacks. */
static void log_omissions(const struct th_session *session, const struct th_sdp *offer)
{
    const char *const *cause = session->terms.omissions;
    for (const struct th_sdp_media *media = offer->media; media; media = media->next, cause++)
        if (*cause && session->terms.publishes && th_log_limit_take(session->webrtc->refusals))
            th_log_warning("room %s, peer %s: the section at line %u of its offer is left out: %s",
                           session->seat.name.room, session->seat.name.peer, media->line, *cause);
}

struct th_session *th_session_open(struct th_webrtc *webrtc, struct th_grant *grant,
                                   const char *name, const struct th_sdp *offer,
                                   struct th_sdp **answer, struct th_error *error)
{
    struct th_session *replaced;
    if (admit(webrtc, grant, name, &replaced, error))
        return NULL;
    struct th_session *session = calloc(1, sizeof(*session));
    if (!session) {
        th_fail_no_memory(error);
        return NULL;
    }
    session->webrtc = webrtc;
    session->grant = grant;
    session->seat.registry = webrtc->setup.registry;
    session->seat.name = peer_name(grant->room, name);
    th_grant_hold(grant);
    LIST_INSERT_HEAD(&webrtc->sessions, session, link);
    webrtc->stats.sessions++;

    *answer = NULL;
    int result = grant->role == TH_WEBRTC_WATCH ? follow(session, name, error) : 0;
    result = result ?: negotiate(session, offer, answer, error);
    result = result ?: enrol(session, replaced, error);
    if (result == 0) {
        log_omissions(session, offer);
        return session;
    }
    th_sdp_free(*answer);
    th_session_free(session);
    return NULL;
}
