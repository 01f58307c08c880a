#include "client.h"

#include <curl/curl.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/un.h>

#include "text.h"

#define TIMEOUT_SECONDS 15

struct th_client {
    CURL *curl;
    struct curl_slist *headers;
    const char *socket;
};

struct exchange {
    CURL *curl;
    struct th_buffer received;
    struct th_response_stream *stream; /* NULL for a call with a single answer */
    bool following;                    /* the stream has started */
    double deadline;                   /* 0: none */
    long status;
};

struct th_client *th_client_new(const char *socket)
{
    /* libcurl copies request bodies, and with them keys. */
    if (curl_global_init_mem(CURL_GLOBAL_NOTHING, th_allocate, th_release, th_reallocate,
                             th_duplicate, calloc) != CURLE_OK)
        return NULL;
    CURL *curl = curl_easy_init();
    if (!curl)
        return NULL;
    struct th_client *client = th_allocate(sizeof(*client));
    *client = (struct th_client){.curl = curl, .socket = socket};
    client->headers = curl_slist_append(NULL, "Content-Type: application/json");
    client->headers = curl_slist_append(client->headers, "Expect:");
    return client;
}

void th_client_free(struct th_client *client)
{
    curl_easy_cleanup(client->curl);
    curl_slist_free_all(client->headers);
    th_release(client);
    curl_global_cleanup();
}

static void append_segment(struct th_buffer *url, const char *prefix, const char *name)
{
    th_buffer_append(url, prefix, strlen(prefix));
    char *escaped = curl_easy_escape(NULL, name, 0);
    th_buffer_append(url, escaped, strlen(escaped));
    curl_free(escaped);
}

static void set_route(CURL *curl, struct th_api_path route)
{
    struct th_buffer url = {0};
    append_segment(&url, "http://localhost/", "v1");
    if (route.room)
        append_segment(&url, "/rooms/", route.room);
    if (route.peer)
        append_segment(&url, "/peers/", route.peer);
    if (route.tail) {
        th_buffer_append(&url, "/", 1);
        th_buffer_append(&url, route.tail, strlen(route.tail));
    }
    curl_easy_setopt(curl, CURLOPT_URL, url.data);
    /* A room may be called "..". */
    curl_easy_setopt(curl, CURLOPT_PATH_AS_IS, 1L);
    th_release(url.data);
}

static size_t on_header(char *line, size_t size, size_t count, void *context)
{
    struct exchange *exchange = context;
    struct th_response_stream *stream = exchange->stream;
    curl_easy_getinfo(exchange->curl, CURLINFO_RESPONSE_CODE, &exchange->status);
    bool last = line[0] == '\r' || line[0] == '\n';
    if (stream && last && exchange->status == 200 && !exchange->following) {
        exchange->following = true;
        exchange->deadline = stream->duration > 0 ? th_seconds_now() + stream->duration : 0;
        stream->start(stream);
    }
    return stream && stream->done ? 0 : size * count;
}

static size_t on_body(char *data, size_t size, size_t count, void *context)
{
    struct exchange *exchange = context;
    struct th_buffer *received = &exchange->received;
    struct th_response_stream *stream = exchange->stream;
    th_buffer_append(received, data, size * count);
    if (!exchange->following)
        return size * count;

    size_t used = 0;
    for (size_t len = 1; len > 0 && !stream->done; used += len)
        len = stream->take(stream, received->data + used, received->len - used);
    received->len -= used;
    memmove(received->data, received->data + used, received->len);
    return stream->done ? 0 : size * count;
}

/* libcurl calls this at least once a second, and after a signal. */
static int on_progress(void *context, curl_off_t to_receive, curl_off_t received,
                       curl_off_t to_send, curl_off_t sent)
{
    (void)to_receive, (void)received, (void)to_send, (void)sent;
    const struct exchange *exchange = context;
    return (exchange->stream && th_interrupted()) ||
           (exchange->deadline > 0 && th_seconds_now() >= exchange->deadline);
}

static enum th_exit explain_connect(const struct th_client *client)
{
    long error = 0;
    curl_easy_getinfo(client->curl, CURLINFO_OS_ERRNO, &error);
    const char *advice = "";
    if (error == ENOENT || error == ECONNREFUSED)
        advice = ". Is twinhopd running? If its control.socket is another, name that with "
                 "--socket or TWINHOP_SOCKET";
    else if (error == EACCES || error == EPERM)
        advice = ". Run this as root, or as the user that twinhopd runs as";
    return th_complain(TH_EXIT_UNREACHABLE, "cannot connect to %s: %s%s", client->socket,
                       strerror((int)error), advice);
}

static enum th_exit explain_transport(const struct th_client *client, CURLcode code)
{
    if (strlen(client->socket) >= sizeof(((struct sockaddr_un *)NULL)->sun_path))
        return th_complain(TH_EXIT_USAGE, "%s is too long for a socket's path", client->socket);
    if (code == CURLE_COULDNT_CONNECT)
        return explain_connect(client);
    if (code == CURLE_ABORTED_BY_CALLBACK)
        return th_complain(TH_EXIT_UNREACHABLE, "twinhopd did not answer on %s", client->socket);
    return th_complain(TH_EXIT_UNREACHABLE, "lost twinhopd on %s: %s", client->socket,
                       curl_easy_strerror(code));
}

static json_t *parse_answer(const struct exchange *exchange)
{
    return json_loadb(exchange->received.data, exchange->received.len, 0, NULL);
}

static enum th_exit explain_refusal(const struct exchange *exchange)
{
    json_t *answer = parse_answer(exchange);
    const json_t *error = json_object_get(answer, "error");
    const char *field = json_string_value(json_object_get(error, "field"));
    if (!error)
        th_complain(TH_EXIT_FAILED, "twinhopd answered with HTTP status %ld", exchange->status);
    else
        th_complain(TH_EXIT_FAILED, "%s%s%s (%s)", field ? field : "", field && *field ? ": " : "",
                    th_json_text(error, "message"), th_json_text(error, "code"));
    json_decref(answer);
    return TH_EXIT_FAILED;
}

static CURLcode perform(struct th_client *client, const char *method, struct th_api_path route,
                        const json_t *body, struct exchange *exchange)
{
    CURL *curl = client->curl;
    exchange->curl = curl;
    exchange->deadline = th_seconds_now() + TIMEOUT_SECONDS;
    curl_easy_reset(curl);
    set_route(curl, route);
    CURLcode code = curl_easy_setopt(curl, CURLOPT_UNIX_SOCKET_PATH, client->socket);
    if (code != CURLE_OK)
        return code;
    curl_easy_setopt(curl, CURLOPT_PROXY, "");
    curl_easy_setopt(curl, CURLOPT_CUSTOMREQUEST, method);
    curl_easy_setopt(curl, CURLOPT_HTTPHEADER, client->headers);
    curl_easy_setopt(curl, CURLOPT_HEADERFUNCTION, on_header);
    curl_easy_setopt(curl, CURLOPT_HEADERDATA, exchange);
    curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, on_body);
    curl_easy_setopt(curl, CURLOPT_WRITEDATA, exchange);
    curl_easy_setopt(curl, CURLOPT_XFERINFOFUNCTION, on_progress);
    curl_easy_setopt(curl, CURLOPT_XFERINFODATA, exchange);
    curl_easy_setopt(curl, CURLOPT_NOPROGRESS, 0L);
    char *text = body ? json_dumps(body, JSON_COMPACT) : NULL;
    if (text)
        curl_easy_setopt(curl, CURLOPT_POSTFIELDS, text);
    code = curl_easy_perform(curl);
    th_release(text);
    return code;
}

static enum th_exit call(struct th_client *client, const char *method, struct th_api_path route,
                         const json_t *body, bool may_be_missing, json_t **answer)
{
    struct exchange exchange = {0};
    enum th_exit status = TH_EXIT_OK;
    *answer = NULL;
    CURLcode code = perform(client, method, route, body, &exchange);
    /* The daemon may refuse a body that is too large, and hang up, before all of it is sent. */
    if (code != CURLE_OK && exchange.status < 400) {
        status = explain_transport(client, code);
    } else if (exchange.status / 100 == 2) {
        *answer = parse_answer(&exchange);
        if (!*answer)
            status = th_complain(TH_EXIT_FAILED, "the answer on %s is not JSON", client->socket);
    } else if (exchange.status != 404 || !may_be_missing) {
        status = explain_refusal(&exchange);
    }
    th_release(exchange.received.data);
    return status;
}

enum th_exit th_client_call(struct th_client *client, const char *method, struct th_api_path route,
                            const json_t *body, json_t **answer)
{
    return call(client, method, route, body, false, answer);
}

enum th_exit th_client_get(struct th_client *client, struct th_api_path route, json_t **answer)
{
    return call(client, "GET", route, NULL, false, answer);
}

enum th_exit th_client_find(struct th_client *client, struct th_api_path route, json_t **answer)
{
    return call(client, "GET", route, NULL, true, answer);
}

enum th_exit th_client_follow(struct th_client *client, struct th_api_path route,
                              struct th_response_stream *stream)
{
    struct exchange exchange = {.stream = stream};
    CURLcode code = perform(client, "GET", route, NULL, &exchange);
    bool stopped = stream->done || th_interrupted() ||
                   (exchange.following && code == CURLE_ABORTED_BY_CALLBACK);
    enum th_exit status = stream->status;
    if (!stopped && code != CURLE_OK)
        status = explain_transport(client, code);
    else if (!stopped && !exchange.following)
        status = explain_refusal(&exchange);
    else
        stream->closed = !stopped;
    th_release(exchange.received.data);
    return status;
}
