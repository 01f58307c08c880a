/* What the API's handlers share. The context of each is the th_api. */
#pragma once

#include <sys/queue.h>
#include <time.h>

#include "control/api/config.h"
#include "control/api/feed.h"
#include "control/http/server.h"

/* Where each {name} of a route's path is in th_request.params. */
enum {
    TH_PARAM_ROOM,
    TH_PARAM_PEER,
    TH_PARAM_SSRC,
    TH_PARAM_TOKEN = TH_PARAM_PEER,
};

struct th_api {
    struct th_api_config config;
    struct th_server *local;
    struct th_server *remote;
    struct th_server *metrics;
    struct th_token token;
    struct timespec started;
    struct th_api_feed_counts feeds;
    LIST_HEAD(, th_event_client) event_clients;
};

/* rooms.c */
th_handler_fn th_api_get_rooms, th_api_get_room, th_api_put_room, th_api_delete_room;
th_handler_fn th_api_get_peer, th_api_put_peer, th_api_delete_peer;
th_handler_fn th_api_put_subscription, th_api_delete_subscription;
th_handler_fn th_api_put_drain, th_api_delete_drain;

/* tokens.c */
th_handler_fn th_api_post_token, th_api_delete_token;

/* status.c, metrics.c, events.c, capture.c */
th_handler_fn th_api_get_status, th_api_get_stats, th_api_get_metrics;
th_handler_fn th_api_get_events, th_api_get_capture;

th_event_fn th_api_publish_event;
