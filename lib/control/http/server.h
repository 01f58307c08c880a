/* An HTTP server on one socket, whose every refusal is JSON. It runs on the control core. */
#pragma once

#include "control/config/sections.h"
#include "control/http/router.h"
#include "control/http/token.h"

#define TH_TCP_IDLE_S 60
#define TH_DESCRIPTORS_MAX 768 /* with this many open, TCP clients wait to be accepted */

struct th_log_limit;
struct th_server;

/* `socket`, `token`, `routes` and `context` must outlive the server. */
struct th_server_config {
    struct event_base *base;
    const char *socket;        /* a UNIX socket's path, or NULL to listen on `address` */
    struct th_address address; /* TCP */
    struct th_tls_config tls;
    const struct th_token *token; /* if set, every request must bear it */
    const struct th_http_route *routes;
    th_handler_fn *prepare;        /* if set, it may add headers to every answer */
    struct th_log_limit *refusals; /* if set, requests that evhttp itself refuses are logged */
    void *context;                 /* for the handlers */
};

/* Returns 0 or a negative errno. */
int th_server_new(struct th_server **out, const struct th_server_config *config,
                  struct th_error *error);
/* Closes its connections, which ends their streams, and removes its socket. NULL is allowed. */
void th_server_free(struct th_server *server);
