#include "control/webrtc/refusal.h"

#include "control/config/text.h"
#include "control/webrtc/session/session.h"
#include "log/limit.h"
#include "log/log.h"

#define PATH_SHOWN_MAX 200
#define HIDDEN "(hidden)"
#define HEX_DIGITS "0123456789abcdefABCDEF"

/* A client may put its token anywhere. Tokens and session ids are long runs of hex digits. */
static void copy_without_secrets(char *out, size_t size, const char *text)
{
    out[0] = 0;
    while (*text && strlen(out) + 1 < size) {
        size_t run = strspn(text, HEX_DIGITS);
        if (run >= TH_SESSION_ID_LEN)
            th_text_append(out, size, HIDDEN);
        else if (run)
            th_text_append(out, size, "%.*s", (int)run, text);
        else
            th_text_append(out, size, "%c", (unsigned char)*text < 0x80 ? *text : '?');
        text += run ?: 1;
    }
}

static const char *method_name(enum evhttp_cmd_type method)
{
    switch (method) {
#define METHOD(name)        \
    case EVHTTP_REQ_##name: \
        return #name
        METHOD(GET);
        METHOD(POST);
        METHOD(HEAD);
        METHOD(PUT);
        METHOD(DELETE);
        METHOD(OPTIONS);
        METHOD(PATCH);
#undef METHOD
    default:
        return "a request for";
    }
}

static void log_refusal(struct th_webrtc *webrtc, struct evhttp_request *http, int status,
                        const char *code, const char *message)
{
    if (!th_log_limit_take(webrtc->refusals))
        return;
    char *host = NULL;
    uint16_t port = 0;
    evhttp_connection_get_peer(evhttp_request_get_connection(http), &host, &port);
    bool is_ipv6 = host && strchr(host, ':');
    char path[PATH_SHOWN_MAX];
    char cause[sizeof((struct th_error){0}.message)];
    /* The query is left out, since some clients put their token there. */
    copy_without_secrets(path, sizeof(path),
                         evhttp_uri_get_path(evhttp_request_get_evhttp_uri(http)) ?: "");
    copy_without_secrets(cause, sizeof(cause), message);
    th_log_warning("refused %s %s from %s%s%s:%u: %d %s: %s",
                   method_name(evhttp_request_get_command(http)), path, is_ipv6 ? "[" : "",
                   host ?: "?", is_ipv6 ? "]" : "", port, status, code, cause);
}

void th_webrtc_refuse(struct th_webrtc *webrtc, struct th_request *request)
{
    struct th_error *error = &request->error;
    evhttp_request_set_on_complete_cb(request->http, NULL, NULL);
    th_error_redact(error);
    log_refusal(webrtc, request->http, error->status, error->code, error->message);
    th_reply_error(request);
}

/* The router refuses before any handler runs, so the cause must be inferred from the status. */
static void on_answered(struct evhttp_request *http, void *webrtc)
{
    int status = evhttp_request_get_response_code(http);
    if (status == HTTP_NOTFOUND)
        log_refusal(webrtc, http, status, "no_route", "there is no such route");
    else if (status == HTTP_BADMETHOD)
        log_refusal(webrtc, http, status, "method_not_allowed", "the route has no such method");
    else if (status == HTTP_BADREQUEST)
        log_refusal(webrtc, http, status, "invalid", "a name in the path is not valid");
    else if (status > HTTP_BADREQUEST)
        log_refusal(webrtc, http, status, "no_memory", "the relay is out of memory");
}

void th_webrtc_watch_for_refusal(struct th_webrtc *webrtc, struct th_request *request)
{
    evhttp_request_set_on_complete_cb(request->http, on_answered, webrtc);
}
