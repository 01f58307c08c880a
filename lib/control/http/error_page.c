#include "control/http/error_page.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/event.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "control/http/request.h"
#include "log/limit.h"
#include "log/log.h"

#define PAGE_START "HTTP/1.1 "
#define PAGE_END "</BODY></HTML>\n"
#define PAGE_MIN 128
#define PAGE_MAX 512

static void discard(evutil_socket_t fd, short what, void *base);

static void linger(struct event_base *base, int fd)
{
    const struct timeval patience = {.tv_sec = 2};
    if (fd >= 0 && event_base_once(base, fd, EV_READ, discard, base, &patience))
        close(fd);
}

static void discard(evutil_socket_t fd, short what, void *base)
{
    char bytes[16384];
    ssize_t len = what & EV_READ ? recv(fd, bytes, sizeof(bytes), 0) : 0;
    bool open = len > 0 || (len < 0 && errno == EAGAIN);
    explicit_bzero(bytes, sizeof(bytes));
    if (open)
        linger(base, fd);
    else
        close(fd);
}

/* The status of evhttp's page, if `output` holds just that, or 0. */
static int page_status(struct evbuffer *output)
{
    size_t len = evbuffer_get_length(output);
    if (len < PAGE_MIN || len > PAGE_MAX)
        return 0;
    const char *page = (const char *)evbuffer_pullup(output, -1);
    if (!page || memcmp(page + len - strlen(PAGE_END), PAGE_END, strlen(PAGE_END)) != 0)
        return 0;
    return memcmp(page + strlen(PAGE_START), "413", 3) == 0 ? HTTP_ENTITYTOOLARGE : HTTP_BADREQUEST;
}

static void clear(struct evbuffer *output)
{
    if (evbuffer_drain(output, PAGE_MAX) == 0)
        return;
    /* Without TLS, the output is frozen at the front except while it is being written. */
    evbuffer_unfreeze(output, 1);
    evbuffer_drain(output, PAGE_MAX);
    evbuffer_freeze(output, 1);
}

static void write_refusal(struct evbuffer *output, int status)
{
    struct th_error error;
    bool large = status == HTTP_ENTITYTOOLARGE;
    if (large)
        th_fail(&error, status, "too_large", NULL, "the body passes the size limit of %d bytes",
                TH_BODY_MAX);
    else
        th_fail(&error, status, "bad_request", NULL,
                "this is not an HTTP/1.1 request with at most %d bytes of headers", TH_HEADERS_MAX);
    json_t *json = th_error_to_json(&error);
    char body[PAGE_MAX];
    size_t len = json_dumpb(json, body, sizeof(body), JSON_COMPACT);
    json_decref(json);
    evbuffer_add_printf(output,
                        PAGE_START "%d %s\r\nContent-Type: application/json\r\nContent-Length: %zu"
                                   "\r\nConnection: close\r\n\r\n%.*s\n",
                        status, large ? "Content Too Large" : "Bad Request", len + 1, (int)len,
                        body);
}

static void inspect(struct evbuffer *output, const struct evbuffer_cb_info *info, void *connection)
{
    int status = info->n_added ? page_status(output) : 0;
    if (!status)
        return;
    clear(output);
    write_refusal(output, status);
    /* Closing on a client that is still sending would lose it the answer (RFC 9112 9.6). */
    linger(bufferevent_get_base(connection),
           fcntl(bufferevent_getfd(connection), F_DUPFD_CLOEXEC, 0));
}

static void log_page(struct evbuffer *output, const struct evbuffer_cb_info *info, void *limit)
{
    int status = info->n_added ? page_status(output) : 0;
    if (status && th_log_limit_take(limit))
        th_log_warning("refused a request that %s", status == HTTP_ENTITYTOOLARGE
                                                        ? "has too large a body: 413 too_large"
                                                        : "is not HTTP/1.1: 400 bad_request");
}

void th_error_page_watch(struct bufferevent *connection, struct th_log_limit *log)
{
    evbuffer_add_cb(bufferevent_get_output(connection), inspect, connection);
    /* The callback that is added last runs first, while the page is still there. */
    if (log)
        evbuffer_add_cb(bufferevent_get_output(connection), log_page, log);
}

void th_error_page_unwatch(struct bufferevent *connection)
{
    evbuffer_remove_cb(bufferevent_get_output(connection), inspect, connection);
}
