/* WHIP (RFC 9725) and WHEP. The two differ only in the role that they ask of the token. */
#include "control/webrtc/routes.h"

#include <errno.h>
#include <event2/buffer.h>
#include <strings.h>

#include "control/webrtc/ice/trickle.h"
#include "control/webrtc/page.h"
#include "control/webrtc/refusal.h"
#include "control/webrtc/session/admission.h"

#define SDP_TYPE "application/sdp"
#define TRICKLE_TYPE "application/trickle-ice-sdpfrag"
#define WHIP "/whip/{room}/{peer}"
#define WHEP "/whep/{room}/{peer}"
#define SESSIONS "/sessions/"
#define SESSION SESSIONS "{session}"
#define RETRY_AFTER_S "2"
#define HTTP_CREATED 201

/* No cookie is involved, so another origin gains nothing that its token does not give it. */
void th_webrtc_prepare(void *context, struct th_request *request)
{
    th_webrtc_watch_for_refusal(context, request);
    th_reply_header(request, "Access-Control-Allow-Origin", "*");
    th_reply_header(request, "Access-Control-Expose-Headers",
                    "Location, Retry-After, ETag, Accept-Patch, Accept-Post");
    th_reply_header(request, "Cache-Control", "no-store");
}

static void preflight(struct th_request *request, const char *methods)
{
    th_reply_header(request, "Access-Control-Allow-Methods", methods);
    /* The wildcard is for whatever else a player adds. It does not cover Authorization. */
    th_reply_header(request, "Access-Control-Allow-Headers",
                    "Authorization, Content-Type, If-Match, *");
    th_reply(request, HTTP_OK, "text/plain");
}

static void describe_endpoint(void *context, struct th_request *request)
{
    (void)context;
    th_reply_header(request, "Accept-Post", SDP_TYPE);
    preflight(request, "GET, POST");
}

static void describe_session(void *context, struct th_request *request)
{
    (void)context;
    th_reply_header(request, "Accept-Patch", TRICKLE_TYPE);
    preflight(request, "GET, DELETE, PATCH");
}

/* RFC 9725 4.1: these resources have no representation. */
static void get_nothing(void *context, struct th_request *request)
{
    (void)context;
    th_reply(request, HTTP_NOCONTENT, "text/plain");
}

/* A WHEP player may tell an endpoint from a media file by this type. */
static void head_endpoint(void *context, struct th_request *request)
{
    (void)context;
    th_reply(request, HTTP_NOCONTENT, SDP_TYPE);
}

static int refuse_token(struct th_error *error)
{
    return th_fail(error, 401, "unauthorized", NULL,
                   "the bearer token is missing, unknown, expired or revoked");
}

static int authorize(const struct th_access_token *token, const char *room,
                     enum th_webrtc_role role, struct th_error *error)
{
    if (!token || token->invalid)
        return refuse_token(error);
    if (strcmp(token->room, room) != 0)
        return th_fail(error, 403, "forbidden", NULL, "the token is for another room");
    if (token->role != role)
        return th_fail(error, 403, "forbidden", NULL, "the token is for another role");
    return 0;
}

static const char *find_header(const struct th_request *request, const char *name)
{
    return evhttp_find_header(evhttp_request_get_input_headers(request->http), name);
}

static bool has_type(const struct th_request *request, const char *wanted)
{
    const char *type = find_header(request, "Content-Type");
    return type && strcspn(type, "; \t") == strlen(wanted) &&
           strncasecmp(type, wanted, strlen(wanted)) == 0;
}

static int read_offer(struct th_sdp **offer, struct th_request *request)
{
    if (!has_type(request, SDP_TYPE))
        return th_fail(&request->error, 415, "unsupported_media_type", NULL,
                       "the body must be an offer of type " SDP_TYPE);
    size_t len;
    const char *text = th_request_body(request, &len);
    struct th_sdp_error fault;
    int result = text ? th_sdp_parse(offer, text, len, &fault) : -ENOMEM;
    if (result == -E2BIG)
        return th_fail(&request->error, 413, "too_large", NULL, "%s", fault.message);
    if (result == -EINVAL)
        return th_fail(&request->error, 400, "bad_sdp", NULL, "%s", fault.message);
    return result;
}

static void refuse_offer(struct th_webrtc *webrtc, struct th_request *request)
{
    int status = request->error.status;
    if (status == 429 || status == HTTP_SERVUNAVAIL ||
        strcmp(request->error.code, "not_publishing") == 0 ||
        strcmp(request->error.code, "name_taken") == 0)
        th_reply_header(request, "Retry-After", RETRY_AFTER_S);
    th_webrtc_refuse(webrtc, request);
}

static void post_offer(struct th_webrtc *webrtc, struct th_request *request,
                       enum th_webrtc_role role)
{
    const char *room = request->params[0];
    const char *peer = request->params[1];
    struct th_access_token *token =
        th_access_token_by_text(&webrtc->tokens, th_request_bearer(request));
    struct th_sdp *offer = NULL;
    struct th_sdp *answer = NULL;
    struct th_webrtc_session *session = NULL;
    if (authorize(token, room, role, &request->error) == 0 && read_offer(&offer, request) == 0)
        session = th_webrtc_session_open(webrtc, token, peer, offer, &answer, &request->error);
    th_sdp_free(offer);
    if (!session) {
        refuse_offer(webrtc, request);
        return;
    }
    char location[sizeof(SESSIONS) + TH_SESSION_ID_LEN];
    snprintf(location, sizeof(location), SESSIONS "%s", session->id);
    th_reply_header(request, "Location", location);
    /* The tag names the ICE session (RFC 9725 4.3.1). Some players trickle only if there is one. */
    char tag[sizeof(session->ice.ufrag) + 2];
    snprintf(tag, sizeof(tag), "\"%s\"", session->ice.ufrag);
    th_reply_header(request, "ETag", tag);
    th_reply_header(request, "Accept-Patch", TRICKLE_TYPE);
    evbuffer_add(th_reply_buffer(request), answer->text, answer->len);
    th_sdp_free(answer);
    th_reply(request, HTTP_CREATED, SDP_TYPE);
}

static void post_whip(void *webrtc, struct th_request *request)
{
    post_offer(webrtc, request, TH_WEBRTC_PUBLISH);
}

static void post_whep(void *webrtc, struct th_request *request)
{
    post_offer(webrtc, request, TH_WEBRTC_WATCH);
}

/*
 * Finds the request's session. The token that made it is accepted even after it has expired. On
 * failure this returns NULL and sets the request's error.
 */
static struct th_webrtc_session *own_session(const struct th_webrtc *webrtc,
                                             struct th_request *request)
{
    struct th_webrtc_session *session = th_webrtc_session_by_id(webrtc, request->params[0]);
    if (!session)
        th_fail(&request->error, HTTP_NOTFOUND, "not_found", NULL, "there is no such session");
    else if (!th_token_matches(&session->token->bearer, th_request_bearer(request)))
        th_fail(&request->error, 401, "unauthorized", NULL,
                "this needs the token that made the session");
    else
        return session;
    return NULL;
}

static void delete_session(void *webrtc, struct th_request *request)
{
    struct th_webrtc_session *session = own_session(webrtc, request);
    if (!session) {
        th_webrtc_refuse(webrtc, request);
        return;
    }
    th_webrtc_session_end(session, "the client deleted it");
    th_reply_json(request, HTTP_OK, json_pack("{sb}", "deleted", true));
}

static int check_trickle(const struct th_webrtc_session *session, struct th_request *request)
{
    if (!has_type(request, TRICKLE_TYPE)) {
        th_reply_header(request, "Accept-Patch", TRICKLE_TYPE);
        return th_fail(&request->error, 415, "unsupported_media_type", NULL,
                       "the body must be of type " TRICKLE_TYPE);
    }
    /*
     * There are no ICE restarts, so the ETag never changes and If-Match is optional. Clients quote
     * the tag in different ways.
     */
    const char *tags = find_header(request, "If-Match");
    if (tags && *tags && !strchr(tags, '*') && !strstr(tags, session->ice.ufrag))
        return th_fail(&request->error, 412, "precondition_failed", NULL,
                       "If-Match does not have this session's ETag");
    size_t len;
    const char *text = th_request_body(request, &len);
    return text ? th_trickle_check(text, len, session->offered_ufrags, &request->error) : -ENOMEM;
}

/* The candidates are not kept: the client's checks will show which of them work. */
static void patch_session(void *webrtc, struct th_request *request)
{
    const struct th_webrtc_session *session = own_session(webrtc, request);
    if (!session || check_trickle(session, request))
        th_webrtc_refuse(webrtc, request);
    else
        th_reply(request, HTTP_NOCONTENT, "text/plain");
}

/* People type these URLs, and some end them with a slash. */
/* clang-format off */
#define ROUTE(method, path, handler) \
    {EVHTTP_REQ_##method, path, handler}, {EVHTTP_REQ_##method, path "/", handler}
/* clang-format on */

const struct th_http_route th_webrtc_routes[] = {
    ROUTE(POST, WHIP, post_whip),
    ROUTE(GET, WHIP, get_nothing),
    ROUTE(HEAD, WHIP, head_endpoint),
    ROUTE(OPTIONS, WHIP, describe_endpoint),
    ROUTE(POST, WHEP, post_whep),
    ROUTE(GET, WHEP, get_nothing),
    ROUTE(HEAD, WHEP, head_endpoint),
    ROUTE(OPTIONS, WHEP, describe_endpoint),
    ROUTE(DELETE, SESSION, delete_session),
    ROUTE(PATCH, SESSION, patch_session),
    ROUTE(GET, SESSION, get_nothing),
    ROUTE(HEAD, SESSION, get_nothing),
    ROUTE(OPTIONS, SESSION, describe_session),
    {EVHTTP_REQ_HEAD, "/", th_webrtc_get_page},
    {EVHTTP_REQ_GET, "/", th_webrtc_get_page},
    {EVHTTP_REQ_GET, "/page/{file}", th_webrtc_get_page},
    {0},
};
