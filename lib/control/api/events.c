/* GET /v1/events: the registry's events, one JSON object to a line. */
#include "control/api/handlers.h"

#include <stdlib.h>

#define BUFFER_MAX (1U << 20)

struct th_event_client {
    LIST_ENTRY(th_event_client) link;
    struct th_api_feed *feed;
};

static void forget_client(void *context)
{
    struct th_event_client *client = context;
    LIST_REMOVE(client, link);
    free(client);
}

void th_api_get_events(void *context, struct th_request *request)
{
    struct th_api *api = context;
    struct th_event_client *client = calloc(1, sizeof(*client));
    if (!client) {
        th_reply_error(request);
        return;
    }
    LIST_INSERT_HEAD(&api->event_clients, client, link);
    const struct th_api_feed_config config = {"application/x-ndjson", BUFFER_MAX, &api->feeds,
                                              forget_client, client};
    client->feed = th_api_feed_start(request, &config);
    if (!client->feed)
        forget_client(client);
}

void th_api_publish_event(void *context, const json_t *event)
{
    const struct th_api *api = context;
    char *text = LIST_EMPTY(&api->event_clients) ? NULL : json_dumps(event, JSON_COMPACT);
    if (!text)
        return;
    const struct iovec line[] = {{text, strlen(text)}, {"\n", 1}};
    struct th_event_client *client;
    LIST_FOREACH (client, &api->event_clients, link)
        th_api_feed_write(client->feed, line, 2);
    free(text);
}
