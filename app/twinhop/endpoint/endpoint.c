/* `twinhop endpoint`: its sockets and its loop. */
#include "endpoint.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <time.h>
#include <unistd.h>

#include "participant.h"
#include "scan.h"

#define BURST 64         /* datagrams from one socket before the others have a turn */
#define FINAL_BURST 8192 /* on the way out: what is queued, but not an endless flood */

enum {
    SIGNALS,
    RELAY,
    FIRST_LOCAL,
};

struct watched {
    struct pollfd fds[FIRST_LOCAL + TH_OPTION_ADDRESSES_MAX];
    size_t count;
};

static uint64_t now_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * TH_US_PER_S + (uint64_t)now.tv_nsec / 1000;
}

static bool watch(struct watched *watched, int fd)
{
    if (fd >= 0)
        watched->fds[watched->count++] = (struct pollfd){.fd = fd, .events = POLLIN};
    return fd >= 0;
}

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

static bool open_all(struct th_participant *self, struct watched *watched)
{
    const struct th_endpoint_options *options = &self->options;
    int family = options->relay.any.sa_family;
    self->wire_max = options->mtu - (family == AF_INET ? 20 : 40) - 8;
    if (!watch(watched, open_signals()) ||
        !watch(watched, self->relay_fd = th_udp_open("bind", family, &options->bind)))
        return false;
    th_udp_ask_for_errors(self->relay_fd, family);
    for (size_t i = 0; i < options->from.count; i++)
        if (!watch(watched, th_udp_open("from", AF_UNSPEC, &options->from.items[i])))
            return false;
    return true;
}

static void read_socket(struct th_participant *self, int fd, unsigned limit)
{
    uint8_t data[TH_PACKET_MAX];
    for (unsigned i = 0; i < limit && !self->failed; i++) {
        union th_udp_address source = {.v6 = {0}};
        socklen_t source_len = sizeof(source);
        ssize_t len = recvfrom(fd, data, sizeof(data), MSG_DONTWAIT, &source.any, &source_len);
        if (len < 0)
            return;
        self->now = now_us();
        bool rtcp = len >= 2 && th_is_rtcp(data);
        if (fd != self->relay_fd)
            (rtcp ? th_feedback_from_program : th_outbound_rtp)(self, data, (size_t)len);
        else if (th_udp_same(&source, &self->options.relay))
            (rtcp ? th_feedback_from_relay : th_inbound_rtp)(self, data, (size_t)len);
        else
            th_count_drop(&self->counters, TH_WRONG_SOURCE);
    }
}

/* Returns whether to go on. */
static bool read_signal(struct th_participant *self, int fd)
{
    struct signalfd_siginfo info;
    if (read(fd, &info, sizeof(info)) != sizeof(info) || info.ssi_signo != SIGHUP)
        return false;
    self->now = now_us();
    th_reload(self);
    return true;
}

static void run(struct th_participant *self, struct watched *watched)
{
    uint64_t end = self->options.duration_us ? now_us() + self->options.duration_us : UINT64_MAX;
    while (!self->failed && (self->now = now_us()) < end) {
        uint64_t wake = th_feedback_poll(self);
        uint64_t requests = th_requests_poll(self);
        wake = wake < requests ? wake : requests;
        wake = wake < end ? wake : end;
        int wait_ms = wake > self->now ? (int)((wake - self->now + 999) / 1000) : 0;
        if (poll(watched->fds, watched->count, wait_ms) < 0) {
            self->failed = errno != EINTR && !th_refuse("poll: %s", strerror(errno));
            continue;
        }
        if (watched->fds[SIGNALS].revents && !read_signal(self, watched->fds[SIGNALS].fd))
            break;
        if (watched->fds[RELAY].revents & POLLERR)
            th_health_unreachable(self, th_udp_take_errors(self->relay_fd));
        for (size_t i = RELAY; i < watched->count; i++)
            if (watched->fds[i].revents)
                read_socket(self, watched->fds[i].fd, BURST);
    }
    for (size_t i = RELAY; i < watched->count; i++)
        read_socket(self, watched->fds[i].fd, FINAL_BURST);
}

static bool serve(struct th_participant *self)
{
    setrlimit(RLIMIT_CORE, &(struct rlimit){0}); /* a core dump would hold the keys */
    signal(SIGXFSZ, SIG_IGN); /* a limit on file size is then reported like a full disk */
    self->deliver_fd[0] = self->deliver_fd[1] = -1;
    self->outbound =
        (struct th_streams){.record_size = sizeof(struct th_outbound), .max = TH_SOURCES_MAX};
    self->inbound =
        (struct th_streams){.record_size = sizeof(struct th_inbound), .max = TH_SOURCES_MAX};

    struct watched watched = {0};
    bool ok = th_sessions_start(self) && open_all(self, &watched);
    if (ok) {
        th_receive_resume(self);
        th_feedback_name(self);
        fprintf(stderr, "twinhop endpoint: ready on port %u, with %s\n",
                th_udp_port(self->relay_fd), th_suite_name(self->suite));
        th_health_start(self);
        run(self, &watched);
        th_health_finish(self);
        ok = th_endpoint_counters_print(&self->counters) && !self->failed;
    }

    for (size_t i = 0; i < 2; i++)
        if (self->deliver_fd[i] >= 0)
            close(self->deliver_fd[i]);
    for (size_t i = 0; i < watched.count; i++)
        close(watched.fds[i].fd);
    th_sources_clear(self);
    th_sessions_clear(self);
    return ok;
}

int th_endpoint_main(int argc, char **argv)
{
    int status = EXIT_FAILURE;
    struct th_participant *self = calloc(1, sizeof(*self));
    if (!self)
        warnx("out of memory");
    else if (th_endpoint_options_parse(&self->options, argc, argv, &status))
        status = serve(self) ? EXIT_SUCCESS : EXIT_FAILURE;
    free(self);
    return status;
}
