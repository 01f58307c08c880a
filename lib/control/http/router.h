/* Picks a request's handler by its method and path. */
#pragma once

#include "control/http/request.h"

typedef void th_handler_fn(void *context, struct th_request *request);

/* A table of routes ends with a zeroed one. */
struct th_http_route {
    enum evhttp_cmd_type method;
    const char *path; /* such as "/v1/rooms/{room}"; a {name} stands for one whole segment */
    th_handler_fn *handler;
};

/* Calls the handler, or answers 400, 404 or 405. */
void th_http_dispatch(const struct th_http_route *routes, void *context,
                      struct th_request *request);
