#include "endpoint/endpoint.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "endpoint/hop/receive.h"
#include "endpoint/keys/reload.h"
#include "endpoint/rtp/arrivals.h"
#include "endpoint/rtp/feedback.h"
#include "endpoint/rtp/inbound.h"
#include "endpoint/rtp/outbound.h"
#include "endpoint/rtp/requests.h"
#include "endpoint/video/merge.h"
#include "text/message.h"

#define BURST 64         /* datagrams from one socket before the others have a turn */
#define FINAL_BURST 8192 /* on the way out: what is queued, but not an endless flood */

enum {
    CONTROL,
    RELAY,
    FIRST_LOCAL,
};

struct th_endpoint {
    struct th_hop hop;
    struct th_health health;
    struct th_reports reports;
    struct pollfd fds[FIRST_LOCAL + TH_OPTION_ADDRESSES_MAX];
    size_t fd_count;
};

static uint64_t now_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * TH_US_PER_S + (uint64_t)now.tv_nsec / 1000;
}

static bool watch(struct th_endpoint *endpoint, int fd)
{
    if (fd >= 0)
        endpoint->fds[endpoint->fd_count++] = (struct pollfd){.fd = fd, .events = POLLIN};
    return fd >= 0;
}

struct th_endpoint *th_endpoint_new(const struct th_endpoint_options *options)
{
    struct th_endpoint *endpoint = calloc(1, sizeof(*endpoint));
    if (!endpoint) {
        warnx("out of memory");
        return NULL;
    }
    endpoint->hop = (struct th_hop){.options = options, .deliver_fd = {-1, -1}};
    endpoint->reports = (struct th_reports){.hop = &endpoint->hop, .health = &endpoint->health};
    endpoint->fd_count = RELAY;
    th_sources_init(&endpoint->hop);
    if (th_sessions_start(&endpoint->hop.sessions, options) &&
        (th_merge_start(&endpoint->hop) || th_refuse("out of memory")))
        return endpoint;
    th_endpoint_free(endpoint);
    return NULL;
}

void th_endpoint_free(struct th_endpoint *endpoint)
{
    struct th_hop *hop = &endpoint->hop;
    for (size_t i = 0; i < 2; i++)
        if (hop->deliver_fd[i] >= 0)
            close(hop->deliver_fd[i]);
    for (size_t i = RELAY; i < endpoint->fd_count; i++)
        close(endpoint->fds[i].fd);
    th_merge_clear(hop);
    th_sources_clear(hop);
    th_sessions_clear(&hop->sessions);
    free(endpoint);
}

bool th_endpoint_open(struct th_endpoint *endpoint)
{
    struct th_hop *hop = &endpoint->hop;
    const struct th_endpoint_options *options = hop->options;
    int family = options->relay.any.sa_family;
    hop->wire_max = options->mtu - (family == AF_INET ? 20 : 40) - 8;
    if (!watch(endpoint, hop->relay_fd = th_udp_socket("bind", family, &options->bind)))
        return false;
    th_udp_ask_for_errors(hop->relay_fd, family);
    if (options->transport_id)
        th_udp_ask_for_times(hop->relay_fd);
    for (size_t i = 0; i < options->from.count; i++)
        if (!watch(endpoint, th_udp_socket("from", AF_UNSPEC, &options->from.items[i])))
            return false;
    th_hop_resume_receiving(hop);
    th_reports_set_identity(&endpoint->reports);
    return true;
}

static void read_socket(struct th_endpoint *endpoint, int fd, unsigned limit)
{
    struct th_hop *hop = &endpoint->hop;
    uint8_t data[TH_PACKET_MAX];
    for (unsigned i = 0; i < limit && !hop->failed; i++) {
        union th_udp_address source = {.v6 = {0}};
        uint64_t waited = 0;
        ssize_t len = th_udp_receive(fd, data, sizeof(data), &source, &waited);
        if (len < 0)
            return;
        hop->now = now_us();
        hop->arrived_at = hop->now - waited;
        bool rtcp = len >= 2 && th_is_rtcp(data);
        if (fd != hop->relay_fd)
            (rtcp ? th_feedback_from_program : th_outbound_rtp)(hop, data, (size_t)len);
        else if (!th_udp_same(&source, &hop->options->relay))
            th_count_drop(&hop->counters, TH_WRONG_SOURCE);
        else if (rtcp)
            th_feedback_from_relay(&endpoint->reports, data, (size_t)len);
        else
            th_inbound_rtp(hop, data, (size_t)len);
    }
}

bool th_endpoint_run(struct th_endpoint *endpoint, int control_fd, th_endpoint_handler *on_control)
{
    struct th_hop *hop = &endpoint->hop;
    endpoint->fds[CONTROL] = (struct pollfd){.fd = control_fd, .events = POLLIN};
    th_health_start(&endpoint->health, hop);
    uint64_t end = hop->options->duration_us ? now_us() + hop->options->duration_us : UINT64_MAX;
    while (!hop->failed && (hop->now = now_us()) < end) {
        uint64_t wake = th_reports_poll(&endpoint->reports);
        wake = th_earlier(wake, th_requests_poll(&endpoint->reports));
        wake = th_earlier(wake, th_arrivals_poll(&endpoint->reports));
        wake = th_earlier(wake, end);
        int wait_ms = wake > hop->now ? (int)((wake - hop->now + 999) / 1000) : 0;
        if (poll(endpoint->fds, endpoint->fd_count, wait_ms) < 0) {
            hop->failed = errno != EINTR && !th_refuse("poll: %s", strerror(errno));
            continue;
        }
        if (endpoint->fds[CONTROL].revents && !on_control(endpoint, control_fd))
            break;
        if (endpoint->fds[RELAY].revents & POLLERR)
            th_reachability_icmp_error(&endpoint->health.reachability,
                                       th_udp_take_errors(hop->relay_fd));
        for (size_t i = RELAY; i < endpoint->fd_count; i++)
            if (endpoint->fds[i].revents)
                read_socket(endpoint, endpoint->fds[i].fd, BURST);
    }
    for (size_t i = RELAY; i < endpoint->fd_count; i++)
        read_socket(endpoint, endpoint->fds[i].fd, FINAL_BURST);
    th_health_finish(&endpoint->health);
    return !hop->failed;
}

int th_endpoint_reload(struct th_endpoint *endpoint)
{
    struct th_hop *hop = &endpoint->hop;
    hop->now = now_us();
    th_sources_release_marks(hop);
    int error = th_sessions_reload(&hop->sessions);
    if (error == -ECANCELED)
        return error;
    hop->failed |= error != 0;
    hop->warned_of_limit = false;
    th_reports_set_identity(&endpoint->reports);
    return error;
}

unsigned th_endpoint_port(const struct th_endpoint *endpoint)
{
    return th_udp_port(endpoint->hop.relay_fd);
}

enum th_suite th_endpoint_suite(const struct th_endpoint *endpoint)
{
    return endpoint->hop.sessions.suite;
}

const struct th_endpoint_counters *th_endpoint_counters(const struct th_endpoint *endpoint)
{
    return &endpoint->hop.counters;
}
