#include "control/link/link.h"

#include <errno.h>
#include <event2/event.h>
#include <stdlib.h>
#include <unistd.h>

#include "control/link/kernel.h"
#include "control/link/neighbours.h"
#include "control/link/snoop.h"
#include "log/log.h"
#include "port/port.h"

#define CARRIER_TICKS TH_LINK_TICKS(100)
#define ANNOUNCEMENTS 3
#define ANNOUNCEMENT_TICKS TH_LINK_TICKS(1000)
#define REPORT_TICKS TH_LINK_TICKS(60000) /* well within the 260 s of RFC 3810 9.4 */
#define CONFLICT_TICKS TH_LINK_TICKS(60000)
#define SNOOP_BATCH 64

enum {
    TICK,
    NOTIFY,
    KERNEL,
    SNOOP,
    EVENTS
};

struct th_link {
    struct th_datapath *datapath;
    struct th_port *port;
    struct th_port_config config;
    struct th_local own; /* the port's, less the addresses that the kernel answers for */
    struct th_neighbours *neighbours; /* NULL on a port that needs none */
    struct th_kernel *kernel;
    int snoop_fd;
    struct event *events[EVENTS];
    bool up;
    uint64_t now; /* in ticks, as are the next two */
    uint64_t up_since;
    uint64_t quiet_until; /* no address conflict is logged before then */
};

static bool in_subnet(const struct th_subnet *subnet, const struct th_address *address)
{
    if (!th_address_is_set(&subnet->network))
        return false;
    const uint8_t *network = th_address_ip(&subnet->network);
    const uint8_t *ip = th_address_ip(address);
    size_t whole = subnet->prefix_len / 8;
    unsigned rest = subnet->prefix_len % 8;
    return memcmp(network, ip, whole) == 0 &&
           (rest == 0 || (network[whole] ^ ip[whole]) >> (8 - rest) == 0);
}

static struct th_address next_hop(const struct th_link *link, const struct th_address *address)
{
    enum th_family family = th_address_family(address);
    const struct th_address *gateway = &link->config.gateway[family];
    bool link_local = (th_load16(address->ip) & 0xffc0) == 0xfe80;
    bool direct = !th_address_is_set(gateway) || link_local ||
                  in_subnet(&link->config.subnet[family], address);
    struct th_address hop = direct ? *address : *gateway;
    hop.port = 0;
    return hop;
}

static bool owns(const struct th_link *link, enum th_family family)
{
    return th_address_is_set(&link->own.address[family]);
}

/* A frame that finds the queue full is as good as lost on the wire; each protocol retries. */
static void send_frame(struct th_link *link, const uint8_t *frame, size_t len)
{
    if (len)
        th_datapath_send_frame(link->datapath, frame, len);
}

static void solicit(void *context, const struct th_address *hop, const uint8_t *mac)
{
    struct th_link *link = context;
    enum th_family family = th_address_family(hop);
    uint8_t frame[TH_HOST_FRAME_SIZE];
    if (link->port->host_ifindex[family])
        th_kernel_solicit(link->kernel, hop);
    else if (owns(link, family))
        send_frame(link, frame, th_host_solicit(&link->own, hop, mac, frame));
}

static void send_held(void *context, const struct th_address *to, const uint8_t *mac,
                      const uint8_t *data, size_t len)
{
    struct th_link *link = context;
    th_datapath_send_datagram(link->datapath, to, mac, data, len);
}

static void report_conflict(struct th_link *link, const struct th_mac_binding *binding)
{
    const uint8_t *mac = binding->mac;
    char text[TH_ADDRESS_TEXT_SIZE];
    if (link->now < link->quiet_until || memcmp(mac, link->own.mac, TH_MAC_LEN) == 0)
        return;
    link->quiet_until = link->now + CONFLICT_TICKS;
    th_log_warning("%s is also claimed by %02x:%02x:%02x:%02x:%02x:%02x; give one of the two "
                   "another address",
                   th_address_format(&binding->address, text), mac[0], mac[1], mac[2], mac[3],
                   mac[4], mac[5]);
}

/* Watchers are called from the event loop, and so never from within a call of their own. */
static void learn(void *context, const struct th_mac_binding *binding)
{
    struct th_link *link = context;
    const struct th_address *address = &binding->address;
    if (!th_address_is_set(address))
        return;
    if (th_address_same_ip(address, &link->own.address[th_address_family(address)])) {
        report_conflict(link, binding);
        return;
    }
    th_neighbours_learn(link->neighbours, binding);
    if (link->events[NOTIFY])
        event_active(link->events[NOTIFY], EV_TIMEOUT, 0);
}

static void lose(void *context, const struct th_address *hop)
{
    struct th_link *link = context;
    th_neighbours_recheck(link->neighbours, hop);
}

static void on_frame(void *context, const struct th_notice *notice)
{
    struct th_link *link = context;
    struct th_mac_binding binding;
    uint8_t reply[TH_HOST_FRAME_SIZE];
    send_frame(link, reply, th_host_input(&link->own, notice->data, notice->len, &binding, reply));
    learn(link, &binding);
    while (!link->events[NOTIFY] && th_neighbours_notify(link->neighbours))
        continue;
}

static void announce(struct th_link *link)
{
    uint64_t age = link->now - link->up_since;
    bool early = age % ANNOUNCEMENT_TICKS == 0 && age / ANNOUNCEMENT_TICKS < ANNOUNCEMENTS;
    uint8_t frame[TH_HOST_FRAME_SIZE];
    if (owns(link, TH_IPV6) && (early || age % REPORT_TICKS == 0))
        send_frame(link, frame, th_host_report(&link->own, frame));
    for (enum th_family family = 0; early && family < TH_FAMILIES; family++) {
        if (owns(link, family))
            send_frame(link, frame, th_host_announce(&link->own, family, frame));
    }
}

static void follow_carrier(struct th_link *link)
{
    struct th_port_stats stats;
    th_port_read_stats(link->port, &stats);
    if (stats.link_up == link->up)
        return;
    link->up = stats.link_up;
    if (!link->up) {
        th_log_warning("the link is down");
        return;
    }
    th_log_info("the link is up");
    link->up_since = link->now;
    th_neighbours_refresh(link->neighbours);
}

static void on_notify(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct th_link *link = context;
    if (th_neighbours_notify(link->neighbours))
        event_add(link->events[NOTIFY], &(struct timeval){0});
}

static void on_tick(evutil_socket_t fd, short what, void *context)
{
    struct th_link *link = context;
    if (++link->now % CARRIER_TICKS == 0)
        follow_carrier(link);
    if (link->up) {
        announce(link);
        th_neighbours_tick(link->neighbours);
    }
    on_notify(fd, what, link);
}

static void on_kernel(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct th_link *link = context;
    th_kernel_read(link->kernel);
}

static void on_snooped(evutil_socket_t fd, short what, void *context)
{
    (void)what;
    struct th_link *link = context;
    struct th_mac_binding binding;
    for (unsigned i = 0; i < SNOOP_BATCH && th_snoop_read(fd, &link->own, &binding); i++)
        learn(link, &binding);
}

static bool add_reader(struct th_link *link, struct event_base *base, size_t index, int fd,
                       event_callback_fn callback)
{
    link->events[index] = event_new(base, fd, EV_READ | EV_PERSIST, callback, link);
    return link->events[index] && event_add(link->events[index], NULL) == 0;
}

static bool add_events(struct th_link *link, struct event_base *base)
{
    if (link->kernel && !add_reader(link, base, KERNEL, th_kernel_fd(link->kernel), on_kernel))
        return false;
    if (link->port->xdp_ifindex && (owns(link, TH_IPV4) || owns(link, TH_IPV6))) {
        link->snoop_fd = th_snoop_open(link->port->xdp_ifindex, link->own.vlan);
        if (link->snoop_fd < 0)
            th_log_warning("cannot hear the neighbours' announcements, so a changed MAC is found "
                           "only by the next refresh: %s",
                           strerror(-link->snoop_fd));
        else if (!add_reader(link, base, SNOOP, link->snoop_fd, on_snooped))
            return false;
    }
    link->events[NOTIFY] = event_new(base, -1, 0, on_notify, link);
    link->events[TICK] = event_new(base, -1, EV_PERSIST, on_tick, link);
    return link->events[NOTIFY] && link->events[TICK] &&
           event_add(link->events[TICK], &(struct timeval){.tv_usec = 1000L * TH_LINK_TICK_MS}) ==
               0;
}

static bool join_link(struct th_link *link, struct event_base *base)
{
    const unsigned *host_ifindex = link->port->host_ifindex;
    link->own = link->port->local;
    for (enum th_family family = 0; family < TH_FAMILIES; family++) {
        if (host_ifindex[family])
            link->own.address[family] = (struct th_address){0};
    }
    if (host_ifindex[TH_IPV4] || host_ifindex[TH_IPV6]) {
        link->kernel = th_kernel_new(host_ifindex, &(struct th_kernel_listener){learn, lose, link});
        if (!link->kernel) {
            th_log_error("cannot reach the kernel's neighbour table: %s", strerror(errno));
            return false;
        }
    }
    link->neighbours = th_neighbours_new(&(struct th_neighbours_io){solicit, send_held, link});
    if (!link->neighbours || (base && !add_events(link, base)))
        return false;
    th_datapath_listen(link->datapath, TH_NOTICE_LINK, on_frame, link);
    announce(link);
    return true;
}

struct th_link *th_link_new(struct event_base *base, struct th_datapath *datapath,
                            struct th_port *port, const struct th_port_config *config)
{
    struct th_link *link = malloc(sizeof(*link));
    if (!link)
        return NULL;
    *link = (struct th_link){
        .datapath = datapath, .port = port, .config = *config, .snoop_fd = -1, .up = true};
    if (port->needs_neighbours && !join_link(link, base)) {
        th_link_free(link);
        return NULL;
    }
    return link;
}

void th_link_free(struct th_link *link)
{
    if (!link)
        return;
    if (link->neighbours)
        th_datapath_listen(link->datapath, TH_NOTICE_LINK, NULL, NULL);
    for (size_t i = 0; i < EVENTS; i++) {
        if (link->events[i])
            event_free(link->events[i]);
    }
    if (link->snoop_fd >= 0)
        close(link->snoop_fd);
    th_kernel_free(link->kernel);
    th_neighbours_free(link->neighbours);
    free(link);
}

const uint8_t *th_link_find(struct th_link *link, const struct th_address *address)
{
    static const uint8_t any_mac[TH_MAC_LEN] = {0x02};
    if (!link->neighbours)
        return any_mac;
    struct th_address hop = next_hop(link, address);
    return th_neighbours_find(link->neighbours, &hop);
}

int th_link_watch(struct th_link *link, struct th_link_watch *watch,
                  const struct th_address *address)
{
    struct th_address hop = next_hop(link, address);
    return link->neighbours ? th_neighbours_watch(link->neighbours, watch, &hop) : 0;
}

void th_link_unwatch(struct th_link *link, struct th_link_watch *watch)
{
    if (link->neighbours)
        th_neighbours_unwatch(link->neighbours, watch);
}

int th_link_send(struct th_link *link, const struct th_address *to, const uint8_t *data, size_t len)
{
    if (!th_address_is_set(&link->port->local.address[th_address_family(to)]))
        return -EAFNOSUPPORT;
    const uint8_t *mac = th_link_find(link, to);
    if (mac)
        return th_datapath_send_datagram(link->datapath, to, mac, data, len);
    if (len > link->port->local.mtu)
        return -EMSGSIZE;
    struct th_address hop = next_hop(link, to);
    return th_neighbours_hold(link->neighbours, &hop, to, data, len);
}
