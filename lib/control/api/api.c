#include "control/api/api.h"

#include <stdio.h>
#include <stdlib.h>

#include "control/api/handlers.h"

#define ROOM "/v1/rooms/{room}"
#define PEER ROOM "/peers/{peer}"

static const struct th_http_route routes[] = {
    {EVHTTP_REQ_GET, "/v1/status", th_api_get_status},
    {EVHTTP_REQ_GET, "/v1/stats", th_api_get_stats},
    {EVHTTP_REQ_GET, "/metrics", th_api_get_metrics},
    {EVHTTP_REQ_GET, "/v1/events", th_api_get_events},
    {EVHTTP_REQ_PUT, "/v1/drain", th_api_put_drain},
    {EVHTTP_REQ_DELETE, "/v1/drain", th_api_delete_drain},
    {EVHTTP_REQ_GET, "/v1/rooms", th_api_get_rooms},
    {EVHTTP_REQ_GET, ROOM, th_api_get_room},
    {EVHTTP_REQ_PUT, ROOM, th_api_put_room},
    {EVHTTP_REQ_DELETE, ROOM, th_api_delete_room},
    {EVHTTP_REQ_GET, PEER, th_api_get_peer},
    {EVHTTP_REQ_PUT, PEER, th_api_put_peer},
    {EVHTTP_REQ_DELETE, PEER, th_api_delete_peer},
    {EVHTTP_REQ_GET, PEER "/capture", th_api_get_capture},
    {EVHTTP_REQ_PUT, PEER "/subscriptions/{ssrc}", th_api_put_subscription},
    {EVHTTP_REQ_DELETE, PEER "/subscriptions/{ssrc}", th_api_delete_subscription},
    {EVHTTP_REQ_POST, ROOM "/tokens", th_api_post_token},
    {EVHTTP_REQ_DELETE, ROOM "/tokens/{id}", th_api_delete_token},
    {0},
};

static const struct th_http_route metrics_routes[] = {
    {EVHTTP_REQ_GET, "/metrics", th_api_get_metrics},
    {0},
};

static int set_error_field(int result, const char *field, struct th_error *error)
{
    if (result)
        snprintf(error->field, sizeof(error->field), "%s", field);
    return result;
}

static int open_listeners(struct th_api *api, struct th_error *error)
{
    const struct th_control_config *control = &api->config.file->control;
    const struct th_server_config common = {
        .base = api->config.base, .routes = routes, .context = api};
    int result = 0;
    if (th_address_is_set(&control->listen)) {
        struct th_server_config remote = common;
        remote.address = control->listen;
        remote.tls = control->tls;
        remote.token = &api->token;
        result = set_error_field(th_token_load(&api->token, control->token_file, error),
                                 "control.token_file", error);
        result = result
                     ?: set_error_field(th_server_new(&api->remote, &remote, error),
                                        "control.listen", error);
    }
    if (result == 0 && th_address_is_set(&control->metrics_listen)) {
        struct th_server_config metrics = common;
        metrics.address = control->metrics_listen;
        metrics.routes = metrics_routes;
        result = set_error_field(th_server_new(&api->metrics, &metrics, error),
                                 "control.metrics_listen", error);
    }
    struct th_server_config local = common;
    local.socket = control->socket;
    return result
               ?: set_error_field(th_server_new(&api->local, &local, error), "control.socket",
                                  error);
}

int th_api_new(struct th_api **out, const struct th_api_config *config, struct th_error *error)
{
    struct th_api *api = calloc(1, sizeof(*api));
    if (!api)
        return th_fail_no_memory(error);
    api->config = *config;
    clock_gettime(CLOCK_MONOTONIC, &api->started);
    int result = open_listeners(api, error);
    if (result) {
        th_api_free(api);
        return result;
    }
    th_registry_listen(config->registry, th_api_publish_event, api);
    *out = api;
    return 0;
}

void th_api_free(struct th_api *api)
{
    if (!api)
        return;
    th_server_free(api->local);
    th_server_free(api->remote);
    th_server_free(api->metrics);
    free(api);
}
