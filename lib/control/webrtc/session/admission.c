#include "control/webrtc/session/admission.h"

#include <errno.h>
#include <stdlib.h>

#include "control/webrtc/common/clock.h"
#include "control/webrtc/common/random.h"
#include "control/webrtc/session/transport.h"
#include "log/limit.h"
#include "log/log.h"

/*
 * A client that is silent this long counts as dead. A live one is heard more often, if only by its
 * RTCP reports (RFC 3550 6.2).
 */
#define DEAD_AFTER_US (5000 * TH_MS_US)
#define VIEWER_PREFIX "viewer-"
#define VIEWER_DIGITS 16

/* The publisher whose name a new offer with this token may take, or NULL. */
static struct th_webrtc_session *
find_predecessor(struct th_webrtc *webrtc, const struct th_access_token *token, const char *name)
{
    struct th_webrtc_session *session = th_webrtc_session_by_name(webrtc, token->room, name);
    if (token->role != TH_WEBRTC_PUBLISH || !session || session->token != token)
        return NULL;
    /* Two live encoders that replaced each other would take turns for ever. */
    return !session->connected || th_transport_silence_us(session) >= DEAD_AFTER_US ? session
                                                                                    : NULL;
}

/* The token's dead session that has been silent longest, or NULL. */
static struct th_webrtc_session *find_dead(struct th_webrtc *webrtc,
                                           const struct th_access_token *token)
{
    struct th_webrtc_session *dead = NULL;
    uint64_t longest = DEAD_AFTER_US;
    for (struct th_webrtc_session *session = LIST_FIRST(&webrtc->sessions); session;
         session = LIST_NEXT(session, link)) {
        uint64_t silence =
            session->token == token && !session->ended ? th_transport_silence_us(session) : 0;
        if (silence >= longest) {
            longest = silence;
            dead = session;
        }
    }
    return dead;
}

/* Sets `replaced` to the session that must end if the new one is made, or to NULL. */
static int admit(struct th_webrtc *webrtc, const struct th_access_token *token, const char *name,
                 struct th_webrtc_session **replaced, struct th_error *error)
{
    unsigned limit = webrtc->setup.file->webrtc.max_sessions;
    bool token_is_full = token->sessions >= token->max_sessions;
    bool is_full = token_is_full || webrtc->stats.sessions >= limit;
    *replaced = find_predecessor(webrtc, token, name);
    if (is_full && !*replaced)
        *replaced = find_dead(webrtc, token);
    if (!is_full || *replaced)
        return 0;
    if (token_is_full)
        return th_fail(error, 429, "too_many_sessions", NULL,
                       "this token has reached its limit of %u sessions", token->max_sessions);
    return th_fail(error, 503, "too_many_sessions", NULL,
                   "the relay has reached its limit of %u sessions", limit);
}

static int attach_viewer(struct th_webrtc_session *viewer, const char *name, struct th_error *error)
{
    const char *room = viewer->token->room;
    struct th_webrtc_session *publisher = th_webrtc_session_by_name(viewer->webrtc, room, name);
    if (!publisher || !publisher->negotiation.publishes || !publisher->connected ||
        !th_webrtc_peer_is_owned(&publisher->peer))
        return th_fail(error, 409, "not_publishing", "peer",
                       "nobody is publishing by WHIP under this name");
    /* The viewer's name shows in logs and events, so it is unrelated to the session's id. */
    char own_name[sizeof(VIEWER_PREFIX) + VIEWER_DIGITS] = VIEWER_PREFIX;
    if (!th_random_text(own_name + strlen(VIEWER_PREFIX), VIEWER_DIGITS + 1))
        return th_fail_no_memory(error);
    viewer->peer.name = th_peer_name_of(room, own_name);
    viewer->publisher = publisher;
    LIST_INSERT_HEAD(&publisher->viewers, viewer, viewing);
    return 0;
}

static bool list_ufrags(struct th_webrtc_session *session, const struct th_sdp *offer)
{
    session->offered_ufrags = json_array();
    for (const struct th_sdp_media *media = offer->media; media; media = media->next) {
        if (media->ice_ufrag &&
            json_array_append_new(session->offered_ufrags, json_string_nocheck(media->ice_ufrag)))
            return false;
    }
    return true;
}

static int negotiate(struct th_webrtc_session *session, const struct th_sdp *offer,
                     struct th_sdp **answer, struct th_error *error)
{
    struct th_negotiation *negotiation = &session->negotiation;
    if (th_negotiate(negotiation, offer,
                     session->publisher ? &session->publisher->negotiation : NULL, error))
        return -EINVAL;
    if (!th_transport_open(session, negotiation->transport->ice_ufrag) ||
        !list_ufrags(session, offer))
        return th_fail_no_memory(error);
    const struct th_local_side local = {.candidates = session->webrtc->candidates,
                                        .ufrag = session->ice.ufrag,
                                        .password = session->ice.password,
                                        .fingerprint = session->webrtc->dtls.fingerprint};
    int result = th_negotiation_answer(answer, negotiation, offer, &local, error);
    negotiation->transport = NULL; /* it points into the offer, which the caller frees */
    return result ?: th_negotiation_peer(&session->peer.object, negotiation, *answer, error);
}

static int register_session(struct th_webrtc_session *session, struct th_webrtc_session *replaced,
                            struct th_error *error)
{
    struct th_webrtc *webrtc = session->webrtc;
    const struct th_peer_name *name = &session->peer.name;
    struct th_webrtc_session *before = th_webrtc_session_by_name(webrtc, name->room, name->peer);
    bool name_in_use = before && th_webrtc_peer_is_owned(&before->peer);
    if (name_in_use && before != replaced)
        return th_webrtc_peer_refuse_name(error);
    if (!th_webrtc_session_start_timer(session) ||
        !th_random_text(session->id, sizeof(session->id)) ||
        !th_index_add(&webrtc->ids, session->id))
        return th_fail_no_memory(error);
    int result = th_webrtc_peer_reserve(&session->peer, name_in_use, error);
    if (result)
        return result;
    if (before && before != replaced)
        th_webrtc_session_end(before, "its peer was deleted or replaced");
    if (replaced)
        th_webrtc_session_end(replaced,
                              "it was silent, and a new session of its token took its place");
    if (th_index_add(&webrtc->names, name))
        return 0;
    th_webrtc_peer_remove(&session->peer, error);
    return th_fail_no_memory(error);
}

/* An encoder shows its user no answer, so the operator is the one who can see what it lacks. */
static void log_omissions(const struct th_webrtc_session *session, const struct th_sdp *offer)
{
    const char *const *cause = session->negotiation.omissions;
    for (const struct th_sdp_media *media = offer->media; media; media = media->next, cause++)
        if (*cause && session->negotiation.publishes &&
            th_log_limit_take(session->webrtc->refusals))
            th_log_warning("room %s, peer %s: the section at line %u of its offer is left out: %s",
                           session->peer.name.room, session->peer.name.peer, media->line, *cause);
}

struct th_webrtc_session *th_webrtc_session_open(struct th_webrtc *webrtc,
                                                 struct th_access_token *token, const char *name,
                                                 const struct th_sdp *offer, struct th_sdp **answer,
                                                 struct th_error *error)
{
    struct th_webrtc_session *replaced;
    if (admit(webrtc, token, name, &replaced, error))
        return NULL;
    struct th_webrtc_session *session = calloc(1, sizeof(*session));
    if (!session) {
        th_fail_no_memory(error);
        return NULL;
    }
    session->webrtc = webrtc;
    session->token = token;
    session->peer.registry = webrtc->setup.registry;
    session->peer.name = th_peer_name_of(token->room, name);
    th_access_token_ref(token);
    LIST_INSERT_HEAD(&webrtc->sessions, session, link);
    webrtc->stats.sessions++;

    *answer = NULL;
    int result = token->role == TH_WEBRTC_WATCH ? attach_viewer(session, name, error) : 0;
    result = result ?: negotiate(session, offer, answer, error);
    result = result ?: register_session(session, replaced, error);
    if (result == 0) {
        log_omissions(session, offer);
        return session;
    }
    th_sdp_free(*answer);
    th_webrtc_session_free(session);
    return NULL;
}
