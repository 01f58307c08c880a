/* One HTTP request: what it carries, and the ways to answer it. It is used on the control core. */
#pragma once

#include <event2/http.h>
#include <jansson.h>

#include "control/error.h"

#define TH_BODY_MAX 1048576
#define TH_HEADERS_MAX 16384
#define TH_PARAMS_MAX 3

/* A request is valid until its handler returns. The handler answers once, or starts a stream. */
struct th_request {
    struct evhttp_request *http;
    char *params[TH_PARAMS_MAX]; /* the route's {names} in order, decoded; each is a valid name */
    struct th_error error;       /* for th_reply_error */
};

/* The token of an "Authorization: Bearer" header, or NULL. */
const char *th_request_bearer(const struct th_request *request);

/* The body, with no NUL after it. It belongs to the request. */
const char *th_request_body(const struct th_request *request, size_t *len);

/*
 * Returns the body as JSON, which the caller owns. An empty body gives {}. On failure it returns
 * NULL, and `request->error` has the cause.
 */
json_t *th_request_json(struct th_request *request);

/* Adds a header to the response, so it must be called before the response is sent. */
void th_reply_header(struct th_request *request, const char *name, const char *value);

/* Where a handler writes the body for th_reply. */
struct evbuffer *th_reply_buffer(struct th_request *request);
void th_reply(struct th_request *request, int status, const char *content_type);

/*
 * Takes the reference to `json`. If that is NULL it sends `request->error`, which is "no_memory"
 * until something else is put there.
 */
void th_reply_json(struct th_request *request, int status, json_t *json);

/* Sends `request->error`. */
void th_reply_error(struct th_request *request);

/* Fills in the error, with no field, and sends it. */
#define th_reply_refusal(request, status, code, ...) \
    (th_fail(&(request)->error, status, code, NULL, __VA_ARGS__), th_reply_error(request))

/* Redacts the error with th_error_redact, and returns {"error": {code, message, field}}. */
json_t *th_error_to_json(struct th_error *error);

/* Adds `json` as one line. Returns 0 or -1. */
int th_buffer_add_json(struct evbuffer *buffer, const json_t *json);
