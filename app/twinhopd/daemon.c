#include "daemon.h"

#include <errno.h>
#include <event2/event.h>
#include <signal.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "control/api/api.h"
#include "control/link/link.h"
#include "control/state/open.h"
#include "crypto/crypto.h"
#include "log/log.h"
#include "port/open/eal.h"
#include "port/open/open.h"
#include "process.h"

/* The members are in the order in which they are started. */
struct daemon {
    struct th_config *config;
    int signal_fd;
    struct th_state *state;
    bool eal_started;
    struct th_port *port;
    struct th_datapath *datapath;
    struct event_base *base;
    struct th_link *link;
    struct th_registry *registry;
    bool workers_started;
    struct th_webrtc *webrtc;
    struct th_api *api;
    struct event *signals;
    struct event *notices;
};

static bool fail(const char *message)
{
    th_log_error("%s", message);
    return false;
}

static bool fail_in_file(const struct th_config *config, struct th_error *error)
{
    char message[TH_CONFIG_MESSAGE_SIZE];
    th_config_describe(config, error, message);
    return fail(message);
}

static bool read_config(struct th_config *config, const char *path)
{
    char message[TH_CONFIG_MESSAGE_SIZE];
    return th_config_load(config, path, message) == 0 || fail(message);
}

/* Applying the rooms checks them again, but by then the port has been taken over. */
bool daemon_load_config(struct th_config *config, const char *path)
{
    if (!read_config(config, path))
        return false;
    struct th_error error;
    return th_registry_check_file(config->rooms, &error) == 0 || fail_in_file(config, &error);
}

static bool apply_rooms(const struct daemon *daemon, const struct th_config *config)
{
    struct th_error error;
    return th_registry_apply_file(daemon->registry, config->rooms, &error) == 0 ||
           fail_in_file(config, &error);
}

static void reload(const struct daemon *daemon)
{
    const char *path = daemon->config->path;
    struct th_config config;
    char keys[128];
    process_notify("RELOADING=1");
    if (read_config(&config, path) && apply_rooms(daemon, &config)) {
        if (th_config_changes(daemon->config, &config, keys, sizeof(keys)))
            th_log_warning("%s: the change to %s needs a restart", path, keys);
        th_log_info("reloaded the rooms of %s", path);
    } else {
        th_log_error("reload of %s failed; the relay goes on", path);
    }
    th_config_free(&config);
    process_notify("READY=1");
}

static void on_signal(evutil_socket_t fd, short what, void *context)
{
    (void)what;
    const struct daemon *daemon = context;
    struct signalfd_siginfo info;
    if (read(fd, &info, sizeof(info)) != sizeof(info))
        return;
    if (info.ssi_signo == SIGHUP) {
        reload(daemon);
        return;
    }
    th_log_info("stopping on SIG%s", sigabbrev_np((int)info.ssi_signo));
    event_base_loopbreak(daemon->base);
}

static void on_notices(evutil_socket_t fd, short what, void *datapath)
{
    (void)fd;
    (void)what;
    th_datapath_drain(datapath);
}

static bool start_datapath(struct daemon *daemon, int eal_argc, char **eal_argv)
{
    const struct th_config *config = daemon->config;
    char message[TH_CONFIG_MESSAGE_SIZE];
    if (th_eal_start(&config->port, config->workers, eal_argc, eal_argv, message, sizeof(message)))
        return fail(message);
    daemon->eal_started = true;
    if (th_port_open(&daemon->port, &config->port, config->workers, message, sizeof(message)))
        return fail(message);
    const struct th_datapath_config datapath = {
        .port = daemon->port,
        .workers = config->workers,
        .crypto = config->crypto,
        .busy_poll = config->port.busy_poll,
        .history_mib = config->history_mib,
    };
    return th_datapath_new(&daemon->datapath, &datapath, message, sizeof(message)) == 0 ||
           fail(message);
}

static bool start_rooms(struct daemon *daemon)
{
    daemon->base = event_base_new();
    if (daemon->base)
        daemon->link =
            th_link_new(daemon->base, daemon->datapath, daemon->port, &daemon->config->port);
    if (!daemon->link)
        return fail("out of memory or descriptors");
    const struct th_registry_config registry = {
        .base = daemon->base,
        .state = daemon->state,
        .datapath = daemon->datapath,
        .link = daemon->link,
        .max_peers = daemon->config->max_peers,
    };
    struct th_error error;
    if (th_registry_new(&daemon->registry, &registry, &error))
        return fail_in_file(daemon->config, &error);
    if (!apply_rooms(daemon, daemon->config))
        return false;
    daemon->workers_started = th_datapath_start(daemon->datapath) == 0;
    return daemon->workers_started ||
           fail("cannot launch the workers; the EAL needs an lcore for each, and one more");
}

static bool start_webrtc(struct daemon *daemon)
{
    const struct th_webrtc_setup setup = {
        .base = daemon->base,
        .file = daemon->config,
        .datapath = daemon->datapath,
        .link = daemon->link,
        .registry = daemon->registry,
    };
    struct th_error error;
    return !th_address_is_set(&daemon->config->webrtc.listen) ||
           th_webrtc_new(&daemon->webrtc, &setup, &error) == 0 ||
           fail_in_file(daemon->config, &error);
}

static bool start_control(struct daemon *daemon)
{
    const struct th_api_config api = {
        .base = daemon->base,
        .file = daemon->config,
        .port = daemon->port,
        .datapath = daemon->datapath,
        .registry = daemon->registry,
        .webrtc = daemon->webrtc,
    };
    struct th_error error;
    if (th_api_new(&daemon->api, &api, &error))
        return fail_in_file(daemon->config, &error);

    const struct timeval period = {.tv_usec = TH_NOTICE_POLL_MS * 1000L};
    daemon->signals =
        event_new(daemon->base, daemon->signal_fd, EV_READ | EV_PERSIST, on_signal, daemon);
    daemon->notices = event_new(daemon->base, th_datapath_notice_fd(daemon->datapath),
                                EV_READ | EV_PERSIST, on_notices, daemon->datapath);
    if (!daemon->signals || !daemon->notices || event_add(daemon->signals, NULL) ||
        event_add(daemon->notices, &period))
        return fail("cannot set up the event loop");
    return true;
}

static bool start(struct daemon *daemon, int eal_argc, char **eal_argv)
{
    daemon->signal_fd = process_take_signals();
    if (daemon->signal_fd < 0)
        return fail(strerror(errno));
    struct th_error error;
    if (th_state_open(&daemon->state, daemon->config->state_dir, &error))
        return fail_in_file(daemon->config, &error);
    return start_datapath(daemon, eal_argc, eal_argv) && start_rooms(daemon) &&
           start_webrtc(daemon) && start_control(daemon);
}

static void announce(const struct daemon *daemon)
{
    const struct th_config *config = daemon->config;
    const struct th_crypto *crypto = th_datapath_crypto(daemon->datapath);
    const char *advice = th_crypto_advice(crypto);
    if (advice)
        th_log_info("%s", advice);
    char text[TH_ADDRESS_TEXT_SIZE];
    for (int family = 0; family < TH_FAMILIES; family++)
        if (th_address_is_set(&config->port.listen[family]))
            th_log_info("media on %s", th_address_format(&config->port.listen[family], text));
    if (daemon->webrtc)
        th_log_info("WHIP and WHEP on %s://%s", config->webrtc.tls.key ? "https" : "http",
                    th_address_format(&config->webrtc.listen, text));
    th_log_info("ready: version %s, port %s, crypto %s (%s), workers %u, control socket %s",
                TH_VERSION, daemon->port->driver, crypto->driver, crypto->isa, config->workers,
                config->control.socket);
    process_notify("READY=1");
}

static void stop(struct daemon *daemon)
{
    if (daemon->notices)
        event_free(daemon->notices);
    if (daemon->signals)
        event_free(daemon->signals);
    /* WebRTC goes first, so that the API still hears from the registry of the peers it removes. */
    th_webrtc_free(daemon->webrtc);
    th_api_free(daemon->api);
    if (daemon->workers_started)
        th_datapath_stop(daemon->datapath);
    if (daemon->registry)
        th_registry_free(daemon->registry);
    if (daemon->link)
        th_link_free(daemon->link);
    if (daemon->base)
        event_base_free(daemon->base);
    if (daemon->datapath)
        th_datapath_free(daemon->datapath);
    if (daemon->port)
        th_port_close(daemon->port);
    if (daemon->eal_started)
        th_eal_stop();
    if (daemon->state)
        th_state_close(daemon->state);
    if (daemon->signal_fd >= 0)
        close(daemon->signal_fd);
}

bool daemon_run(struct th_config *config, int eal_argc, char **eal_argv)
{
    struct daemon daemon = {.config = config};
    bool ok = start(&daemon, eal_argc, eal_argv);
    if (ok) {
        th_config_forget_keys(config);
        announce(&daemon);
        ok = event_base_dispatch(daemon.base) == 0 || fail("the event loop failed");
        process_notify("STOPPING=1");
    }
    stop(&daemon);
    return ok;
}
