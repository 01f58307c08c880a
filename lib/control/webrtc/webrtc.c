#include "control/webrtc/webrtc.h"

#include <stdlib.h>
#include <sys/param.h>

#include "control/http/server.h"
#include "control/webrtc/routes.h"
#include "control/webrtc/session/transport.h"
#include "log/limit.h"

#define DATAGRAM_MAX 1200U /* what crosses any path that WebRTC works on */
#define IPV6_AND_UDP_LEN 48U
#define REFUSALS_LOGGED 20
#define REFUSALS_PERIOD_S 5

const char *const th_webrtc_drop_names[TH_WEBRTC_DROP_COUNT] = {
#define X(constant, name) name,
    TH_WEBRTC_DROPS(X)
#undef X
};

static int compare_names(const void *a, const void *b)
{
    const struct th_peer_name *x = a;
    const struct th_peer_name *y = b;
    return strcmp(x->room, y->room) ?: strcmp(x->peer, y->peer);
}

/* The registry is in the middle of a change, so the session ends from the event loop. */
static void on_event(void *webrtc, const json_t *event)
{
    const char *type;
    const char *room;
    const char *peer;
    if (json_unpack((json_t *)event, "{ss ss ss}", "type", &type, "room", &room, "peer", &peer) ||
        strcmp(type, "peer_removed") != 0)
        return;
    struct th_webrtc_session *session = th_webrtc_session_by_name(webrtc, room, peer);
    if (session)
        event_active(session->timer, EV_TIMEOUT, 0);
}

static int on_new_ssrc(void *webrtc, const char *room, const char *peer,
                       const struct th_notice *notice, struct th_error *error)
{
    struct th_webrtc_session *session = th_webrtc_session_by_name(webrtc, room, peer);
    bool learns = false;
    for (size_t i = 0; session && i < session->negotiation.track_count; i++)
        learns |= session->negotiation.tracks[i].learns_ssrcs;
    if (!learns || !th_webrtc_peer_is_owned(&session->peer))
        return 0;
    return th_webrtc_peer_learn(&session->peer, &session->negotiation, notice, error) ?: 1;
}

static int start(struct th_webrtc *webrtc, struct th_error *error)
{
    const struct th_config *file = webrtc->setup.file;
    for (int family = 0; family < TH_FAMILIES; family++)
        webrtc->candidates[family] = *th_port_config_candidate(&file->port, family);
    if (!th_dtls_context_open(&webrtc->dtls, MIN(DATAGRAM_MAX, file->port.mtu - IPV6_AND_UDP_LEN)))
        return th_fail(error, 503, "invalid", "webrtc", "OpenSSL cannot set up DTLS-SRTP");
    webrtc->refusals = th_log_limit_new(webrtc->setup.base, "refused WHIP and WHEP requests",
                                        REFUSALS_LOGGED, REFUSALS_PERIOD_S);
    if (!webrtc->refusals)
        return th_fail_no_memory(error);
    const struct th_server_config server = {.base = webrtc->setup.base,
                                            .address = file->webrtc.listen,
                                            .tls = file->webrtc.tls,
                                            .routes = th_webrtc_routes,
                                            .prepare = th_webrtc_prepare,
                                            .refusals = webrtc->refusals,
                                            .context = webrtc};
    int result = th_server_new(&webrtc->server, &server, error);
    if (result)
        snprintf(error->field, sizeof(error->field), "webrtc.listen");
    return result;
}

int th_webrtc_new(struct th_webrtc **out, const struct th_webrtc_setup *setup,
                  struct th_error *error)
{
    struct th_webrtc *webrtc = malloc(sizeof(*webrtc));
    if (!webrtc)
        return th_fail_no_memory(error);
    *webrtc = (struct th_webrtc){
        .setup = *setup, .ids.compare = th_compare_text, .names.compare = compare_names};
    th_ice_directory_init(&webrtc->agents);
    th_access_tokens_init(&webrtc->tokens, setup->base);
    int result = start(webrtc, error);
    if (result) {
        th_webrtc_free(webrtc);
        return result;
    }
    th_datapath_listen(setup->datapath, TH_NOTICE_SESSION, th_transport_receive, webrtc);
    th_registry_listen(setup->registry, on_event, webrtc);
    th_registry_set_learner(setup->registry, on_new_ssrc, webrtc);
    *out = webrtc;
    return 0;
}

/*
 * Ending a publisher also ends its viewers, which are newer. They stand before it in the list, so
 * the walk has passed them.
 */
static void end_sessions(struct th_webrtc *webrtc, const struct th_access_token *token,
                         const char *reason)
{
    for (struct th_webrtc_session *session = LIST_FIRST(&webrtc->sessions), *next; session;
         session = next) {
        next = LIST_NEXT(session, link);
        if (!token || session->token == token)
            th_webrtc_session_end(session, reason);
    }
}

void th_webrtc_free(struct th_webrtc *webrtc)
{
    if (!webrtc)
        return;
    th_datapath_listen(webrtc->setup.datapath, TH_NOTICE_SESSION, NULL, NULL);
    th_registry_set_learner(webrtc->setup.registry, NULL, NULL);
    th_server_free(webrtc->server);
    th_log_limit_free(webrtc->refusals);
    end_sessions(webrtc, NULL, "the relay is stopping");
    for (struct th_webrtc_session *session = LIST_FIRST(&webrtc->sessions), *next; session;
         session = next) {
        next = LIST_NEXT(session, link);
        th_webrtc_session_free(session);
    }
    th_access_tokens_free(&webrtc->tokens);
    th_dtls_context_close(&webrtc->dtls);
    free(webrtc);
}

json_t *th_webrtc_mint(struct th_webrtc *webrtc, const char *room, const json_t *request,
                       struct th_error *error)
{
    return th_access_token_mint(&webrtc->tokens, room, request, error);
}

int th_webrtc_revoke(struct th_webrtc *webrtc, const char *room, const char *id,
                     struct th_error *error)
{
    struct th_access_token *token = th_access_token_by_id(&webrtc->tokens, id);
    if (!token || strcmp(token->room, room) != 0)
        return th_fail(error, 404, "not_found", NULL, "the room has no token with this id");
    /* Without this reference, a token that has expired would be freed with its last session. */
    th_access_token_ref(token);
    th_access_token_invalidate(token);
    end_sessions(webrtc, token, "its token was revoked");
    th_access_token_unref(token);
    return 0;
}

struct th_webrtc_stats th_webrtc_stats(const struct th_webrtc *webrtc)
{
    struct th_webrtc_stats stats = webrtc->stats;
    stats.tokens = webrtc->tokens.count;
    return stats;
}
