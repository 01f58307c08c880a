#include "control/api/feed.h"

#include <event2/buffer.h>
#include <event2/event.h>
#include <stdbool.h>
#include <stdlib.h>

#include "control/http/error_page.h"
#include "log/log.h"

struct th_api_feed {
    struct th_api_feed_config config;
    struct evhttp_request *http;
    struct evhttp_connection *connection;
    struct evbuffer *chunk;
    struct event *dropper;
    bool dropped;
};

static void free_feed(struct th_api_feed *feed)
{
    if (feed->chunk)
        evbuffer_free(feed->chunk);
    if (feed->dropper)
        event_free(feed->dropper);
    free(feed);
}

static void on_close(struct evhttp_connection *connection, void *context)
{
    (void)connection;
    struct th_api_feed *feed = context;
    /* When the client hangs up, evhttp detaches an unfinished request and leaves it to us. */
    if (!evhttp_request_get_connection(feed->http))
        evhttp_request_free(feed->http);
    feed->config.counts->open--;
    feed->config.closed(feed->config.context);
    free_feed(feed);
}

static void drop(evutil_socket_t fd, short what, void *context)
{
    (void)fd;
    (void)what;
    const struct th_api_feed *feed = context;
    evhttp_connection_free(feed->connection);
}

struct th_api_feed *th_api_feed_start(struct th_request *request,
                                      const struct th_api_feed_config *config)
{
    if (config->counts->open >= TH_FEEDS_MAX) {
        th_reply_refusal(request, 429, "too_many_feeds",
                         "the limit of %d open event streams and captures is reached",
                         TH_FEEDS_MAX);
        return NULL;
    }
    struct evhttp_connection *connection = evhttp_request_get_connection(request->http);
    struct th_api_feed *feed = malloc(sizeof(*feed));
    if (feed)
        *feed = (struct th_api_feed){
            .config = *config,
            .http = request->http,
            .connection = connection,
            .chunk = evbuffer_new(),
            .dropper = evtimer_new(evhttp_connection_get_base(connection), drop, feed),
        };
    if (!feed || !feed->chunk || !feed->dropper) {
        if (feed)
            free_feed(feed);
        th_reply_error(request);
        return NULL;
    }
    config->counts->open++;
    struct bufferevent *socket = evhttp_connection_get_bufferevent(connection);
    th_error_page_unwatch(socket);
    bufferevent_set_timeouts(socket, NULL, NULL);
    evhttp_connection_set_closecb(connection, on_close, feed);
    th_reply_header(request, "Content-Type", config->content_type);
    th_reply_header(request, "Connection", "close");
    evhttp_send_reply_start(request->http, HTTP_OK, NULL);
    return feed;
}

void th_api_feed_write(struct th_api_feed *feed, const struct iovec *parts, size_t count)
{
    if (feed->dropped)
        return;
    struct bufferevent *socket = evhttp_connection_get_bufferevent(feed->connection);
    bool failed = evbuffer_get_length(bufferevent_get_output(socket)) > feed->config.buffer_max;
    for (size_t i = 0; i < count && !failed; i++)
        failed = evbuffer_add(feed->chunk, parts[i].iov_base, parts[i].iov_len) != 0;
    if (!failed) {
        evhttp_send_reply_chunk(feed->http, feed->chunk);
        return;
    }
    feed->dropped = true;
    feed->config.counts->dropped++;
    th_log_warning("dropped an API client that fell %zu KiB behind in reading %s",
                   feed->config.buffer_max >> 10, feed->config.content_type);
    /*
     * The connection is closed later, since the caller may be walking a list that `closed` changes.
     */
    event_active(feed->dropper, EV_TIMEOUT, 0);
}

void th_api_feed_end(struct th_api_feed *feed)
{
    const struct timeval patience = {.tv_sec = 10};
    evhttp_connection_set_closecb(feed->connection, NULL, NULL);
    bufferevent_set_timeouts(evhttp_connection_get_bufferevent(feed->connection), NULL, &patience);
    if (feed->dropped)
        evhttp_connection_free(feed->connection);
    else
        evhttp_send_reply_end(feed->http);
    feed->config.counts->open--;
    free_feed(feed);
}
