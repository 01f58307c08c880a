/*
 * evhttp 2.1 refuses an oversized or malformed request by itself, in HTML, and has no hook for
 * that. This watches a connection's output and turns such a page into the JSON of every other
 * error.
 */
#pragma once

#include <event2/bufferevent.h>

struct th_log_limit;

/*
 * If `log` is set, each such refusal is logged within that limit. It must outlive the connection.
 */
void th_error_page_watch(struct bufferevent *connection, struct th_log_limit *log);
/* Call this before sending a body whose bytes others choose, which could look like such a page. */
void th_error_page_unwatch(struct bufferevent *connection);
