/* `twinhop endpoint`: the signals and the output around lib/endpoint. */
#include "endpoint/endpoint.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "endpoint_options.h"
#include "programs.h"
#include "text/message.h"

static int open_signals(void)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGINT);
    sigaddset(&set, SIGTERM);
    sigaddset(&set, SIGHUP);
    sigprocmask(SIG_BLOCK, &set, NULL);
    int fd = signalfd(-1, &set, SFD_CLOEXEC);
    if (fd < 0)
        warn("signalfd");
    return fd;
}

static bool print_counters(const struct th_endpoint_counters *counters)
{
    putchar('{');
    for (unsigned i = 0; i < TH_EVENTS; i++)
        printf("\"%s\": %" PRIu64 ", ", th_endpoint_event_name(i), counters->events[i]);
    fputs("\"drops\": {", stdout);
    for (unsigned i = TH_OK + 1; i < TH_REASONS; i++)
        printf("\"%s\": %" PRIu64 "%s", th_endpoint_drop_name(i), counters->drops[i],
               i + 1 < TH_REASONS ? ", " : "}}\n");
    return fflush(stdout) == 0;
}

static bool read_signal(struct th_endpoint *endpoint, int fd)
{
    struct signalfd_siginfo info;
    if (read(fd, &info, sizeof(info)) != sizeof(info) || info.ssi_signo != SIGHUP)
        return false;
    int error = th_endpoint_reload(endpoint);
    if (error == -ECANCELED)
        fputs("twinhop endpoint: reload failed; every key is unchanged\n", stderr);
    else if (error)
        fprintf(stderr, "twinhop endpoint: reload failed (%s); stopping\n", strerror(-error));
    else
        fputs("twinhop endpoint: keys reloaded\n", stderr);
    return true;
}

static bool serve(const struct th_endpoint_options *options)
{
    signal(SIGXFSZ, SIG_IGN); /* a limit on file size is then reported like a full disk */
    struct th_endpoint *endpoint = th_endpoint_new(options);
    if (!endpoint)
        return false;
    /* Signals are blocked only now, so that Ctrl-C can end a wait for keys from a pipe. */
    int signals = open_signals();
    bool ok = signals >= 0 && th_endpoint_open(endpoint);
    if (ok) {
        fprintf(stderr, "twinhop endpoint: ready on port %u, with %s\n", th_endpoint_port(endpoint),
                th_suite_name(th_endpoint_suite(endpoint)));
        ok = th_endpoint_run(endpoint, signals, read_signal);
        ok &= print_counters(th_endpoint_counters(endpoint));
    }
    if (signals >= 0)
        close(signals);
    th_endpoint_free(endpoint);
    return ok;
}

int th_endpoint_main(int argc, char **argv)
{
    static struct th_endpoint_options options;
    int status = EXIT_FAILURE;
    if (th_endpoint_options_parse(&options, argc, argv, &status))
        status = serve(&options) ? EXIT_SUCCESS : EXIT_FAILURE;
    return status;
}
