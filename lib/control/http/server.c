#include "control/http/server.h"

#include <errno.h>
#include <event2/bufferevent_ssl.h>
#include <event2/event.h>
#include <event2/listener.h>
#include <fcntl.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/param.h>
#include <unistd.h>

#include "control/http/error_page.h"
#include "control/http/listener.h"
#include "log/log.h"

struct th_server {
    struct th_server_config config;
    struct evhttp *http;
    struct evconnlistener *listener; /* belongs to `http` */
    SSL_CTX *tls;
    bool owns_socket;
};

static int refuse_pem(const char *what, const char *path, struct th_error *error)
{
    unsigned long cause = ERR_peek_error();
    const char *reason =
        ERR_SYSTEM_ERROR(cause) ? strerror(ERR_GET_REASON(cause)) : ERR_reason_error_string(cause);
    ERR_clear_error();
    return th_fail(error, 503, "invalid", NULL, "cannot use %s as %s: %s", path, what,
                   reason ? reason : "unknown cause");
}

static int load_tls(struct th_server *server, const struct th_tls_config *files,
                    struct th_error *error)
{
    server->tls = SSL_CTX_new(TLS_server_method());
    if (!server->tls)
        return th_fail_no_memory(error);
    SSL_CTX_set_min_proto_version(server->tls, TLS1_2_VERSION);
    SSL_CTX_set_options(server->tls, SSL_OP_NO_RENEGOTIATION | SSL_OP_CLEANSE_PLAINTEXT |
                                         SSL_OP_IGNORE_UNEXPECTED_EOF);
    /* An encrypted key must fail, not prompt. */
    SSL_CTX_set_default_passwd_cb_userdata(server->tls, "");
    if (SSL_CTX_use_certificate_chain_file(server->tls, files->certificate) != 1)
        return refuse_pem("a PEM certificate", files->certificate, error);
    if (SSL_CTX_use_PrivateKey_file(server->tls, files->key, SSL_FILETYPE_PEM) != 1 ||
        SSL_CTX_check_private_key(server->tls) != 1)
        return refuse_pem("the certificate's unencrypted PEM key", files->key, error);
    return 0;
}

static void resume_accepting(evutil_socket_t fd, short what, void *listener)
{
    (void)fd;
    (void)what;
    evconnlistener_enable(listener);
}

static void pause_accepting(struct evconnlistener *listener, const char *reason)
{
    const struct timeval pause = {.tv_sec = 1};
    th_log_warning("accepting no HTTP connection for a second: %s", reason);
    if (event_base_once(evconnlistener_get_base(listener), -1, EV_TIMEOUT, resume_accepting,
                        listener, &pause) == 0)
        evconnlistener_disable(listener);
}

/* With no descriptor left the socket stays readable, and the loop would spin. */
static void on_accept_error(struct evconnlistener *listener, void *context)
{
    (void)context;
    pause_accepting(listener, strerror(errno));
}

/*
 * TCP clients must leave descriptors for the UNIX socket and the state files. evhttp does not count
 * its connections, but the kernel hands out the lowest free number, which shows how many are open.
 */
static bool is_crowded(struct evconnlistener *listener)
{
    int lowest = fcntl(evconnlistener_get_fd(listener), F_DUPFD_CLOEXEC, 0);
    if (lowest < 0)
        return true;
    close(lowest);
    return lowest >= MIN(TH_DESCRIPTORS_MAX, getdtablesize() / 4 * 3);
}

static struct bufferevent *new_connection(struct event_base *base, void *context)
{
    const struct th_server *server = context;
    if (!server->config.socket && is_crowded(server->listener))
        pause_accepting(server->listener, "too many are open");
    struct bufferevent *connection = NULL;
    if (server->tls) {
        SSL *ssl = SSL_new(server->tls);
        if (ssl)
            connection = bufferevent_openssl_socket_new(base, -1, ssl, BUFFEREVENT_SSL_ACCEPTING,
                                                        BEV_OPT_CLOSE_ON_FREE);
    } else {
        connection = bufferevent_socket_new(base, -1, 0);
    }
    if (!connection)
        return NULL;
    /* evhttp goes on reading while it writes, so a client that only sends must be held up. */
    bufferevent_setwatermark(connection, EV_READ, 0, TH_BODY_MAX + TH_HEADERS_MAX);
    th_error_page_watch(connection, server->config.refusals);
    return connection;
}

static void serve(struct evhttp_request *http, void *context)
{
    const struct th_server *server = context;
    const struct th_server_config *config = &server->config;
    struct th_request request = {.http = http};
    th_fail_no_memory(&request.error);
    if (config->prepare)
        config->prepare(config->context, &request);
    struct bufferevent *connection =
        evhttp_connection_get_bufferevent(evhttp_request_get_connection(http));
    /* If new_connection fails, evhttp makes one without TLS. */
    if (server->tls && !bufferevent_openssl_get_ssl(connection))
        th_reply_error(&request);
    else if (config->token && !th_token_matches(config->token, th_request_bearer(&request)))
        th_reply_refusal(&request, 401, "unauthorized",
                         "this listener needs \"Authorization: Bearer\" with its token");
    else
        th_http_dispatch(config->routes, config->context, &request);
}

static int start(struct th_server *server, struct th_error *error)
{
    const struct th_server_config *config = &server->config;
    server->http = evhttp_new(config->base);
    if (!server->http)
        return th_fail_no_memory(error);
    evhttp_set_allowed_methods(server->http, UINT16_MAX);
    evhttp_set_max_body_size(server->http, TH_BODY_MAX);
    evhttp_set_max_headers_size(server->http, TH_HEADERS_MAX);
    if (!config->socket)
        evhttp_set_timeout(server->http, TH_TCP_IDLE_S);
    evhttp_set_bevcb(server->http, new_connection, server);
    evhttp_set_gencb(server->http, serve, server);

    int fd = config->socket ? th_listen_unix(config->socket, error)
                            : th_listen_tcp(&config->address, error);
    if (fd < 0)
        return fd;
    server->owns_socket = config->socket != NULL;
    struct evconnlistener *listener = evconnlistener_new(
        config->base, NULL, NULL, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, fd);
    if (!listener) {
        close(fd);
        return th_fail_no_memory(error);
    }
    evconnlistener_set_error_cb(listener, on_accept_error);
    server->listener = listener;
    if (!evhttp_bind_listener(server->http, listener)) {
        evconnlistener_free(listener);
        return th_fail_no_memory(error);
    }
    return 0;
}

int th_server_new(struct th_server **out, const struct th_server_config *config,
                  struct th_error *error)
{
    struct th_server *server = calloc(1, sizeof(*server));
    if (!server)
        return th_fail_no_memory(error);
    server->config = *config;
    int result = config->tls.certificate ? load_tls(server, &config->tls, error) : 0;
    result = result ?: start(server, error);
    if (result)
        th_server_free(server);
    else
        *out = server;
    return result;
}

void th_server_free(struct th_server *server)
{
    if (!server)
        return;
    if (server->owns_socket)
        unlink(server->config.socket);
    if (server->http)
        evhttp_free(server->http);
    SSL_CTX_free(server->tls);
    free(server);
}
