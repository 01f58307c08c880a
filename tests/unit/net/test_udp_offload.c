/* The udp driver's GSO and GRO, against the kernel's loopback with ordinary sockets as peers. */
#include <errno.h>
#include <netinet/udp.h>
#include <poll.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "net/socket.h"
#include "port/common/sockets.h"
#include "port/open/eal.h"
#include "port/open/open.h"
#include "reference.h"

#define BURST 32
#define TIMEOUT_MS 20000
#define DSCP 46
#define FRAMES_MAX 200

struct peer {
    int fd;
    struct th_address address;
};

static struct th_port *port;

/* A socket never fills up on loopback, so the driver's sendmmsg passes through this limit. */
static unsigned messages_until_full = UINT_MAX;
static int last_socket;

int sendmmsg(int fd, struct mmsghdr *messages, unsigned len, int flags)
{
    last_socket = fd;
    if (messages_until_full == 0) {
        errno = EAGAIN;
        return -1;
    }
    int sent = (int)syscall(SYS_sendmmsg, fd, messages, RTE_MIN(len, messages_until_full), flags);
    messages_until_full -= sent > 0 ? (unsigned)sent : 0;
    return sent;
}

static struct peer new_peer(enum th_family family)
{
    struct peer peer = {.address = address_of(family == TH_IPV4 ? "127.0.0.1" : "::1")};
    union th_sockaddr name;
    socklen_t len = th_sockaddr_write(&name, &peer.address);
    peer.fd = socket(name.any.sa_family, SOCK_DGRAM, 0);
    CU_ASSERT_FATAL(peer.fd >= 0 && bind(peer.fd, &name.any, len) == 0 &&
                    getsockname(peer.fd, &name.any, &len) == 0);
    peer.address = th_sockaddr_read(&name.any);
    th_port_enlarge_buffers(peer.fd);
    th_port_set_option(peer.fd, IPPROTO_IP, IP_RECVTOS, 1);
    th_port_set_option(peer.fd, IPPROTO_IPV6, IPV6_RECVTCLASS, 1);
    return peer;
}

static void open_port(void)
{
    struct th_port_config config = {.driver = TH_PORT_UDP, .dscp = DSCP, .mtu = TH_MTU_MAX};
    for (enum th_family family = 0; family < TH_FAMILIES; family++) {
        struct peer free_port = new_peer(family);
        close(free_port.fd);
        config.listen[family] = free_port.address;
    }
    /* This is not the address that the kernel would pick as the source. */
    config.listen[TH_IPV4].ip[15] = 9;
    char error[400];
    CU_ASSERT_EQUAL_FATAL(th_port_open(&port, &config, 1, error, sizeof(error)), 0);
}

static void close_port(uint64_t tx_errors)
{
    struct th_port_stats stats;
    th_port_read_stats(port, &stats);
    CU_ASSERT(stats.tx_errors == tx_errors && stats.rx_missed == 0);
    CU_ASSERT(rte_mempool_full(port->pool));
    th_port_close(port);
}

static bool readable(int fd, int timeout_ms)
{
    return poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, timeout_ms) == 1;
}

static void fill(uint8_t *payload, size_t len, unsigned number)
{
    unit_fill(&(uint64_t){number + 1}, payload, len);
}

static bool is_filled(const uint8_t *payload, size_t len, unsigned number)
{
    uint8_t expected[TH_MBUF_ROOM];
    fill(expected, len, number);
    return memcmp(payload, expected, len) == 0;
}

static struct rte_mbuf *frame_to(const struct peer *peer, size_t len, unsigned number)
{
    struct rte_mbuf *mbuf = rte_pktmbuf_alloc(port->pool);
    struct th_path path;
    th_path_init(&path, &port->local, &peer->address, peer_mac);
    uint8_t *frame = (uint8_t *)rte_pktmbuf_append(mbuf, path.len + len);
    th_path_write(&path, frame, len);
    fill(frame + path.len, len, number);
    return mbuf;
}

static void expect_datagram(const struct peer *peer, size_t len, unsigned number)
{
    uint8_t payload[TH_MBUF_ROOM];
    union th_sockaddr name;
    struct cmsghdr control[2] = {0};
    struct msghdr message = {.msg_name = &name,
                             .msg_namelen = sizeof(name),
                             .msg_iov = &(struct iovec){payload, sizeof(payload)},
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = sizeof(control)};
    CU_ASSERT_FATAL(readable(peer->fd, TIMEOUT_MS));
    CU_ASSERT_EQUAL_FATAL(recvmsg(peer->fd, &message, 0), (ssize_t)len);
    struct th_address from = th_sockaddr_read(&name.any);
    CU_ASSERT(th_address_equal(&from, &port->local.address[th_address_family(&peer->address)]));
    CU_ASSERT(is_filled(payload, len, number) && *(uint8_t *)&control[1] == DSCP << 2);
}

static void close_peer(const struct peer *peer)
{
    CU_ASSERT_FALSE(readable(peer->fd, 0));
    close(peer->fd);
}

/* A peer with GRO gets each message as it was sent, which shows how the driver grouped them. */
static void a_fan_out_becomes_few_messages(void)
{
    static const struct {
        unsigned peers, frames;
        size_t len;
        size_t messages[3];
    } cases[] = {{4, 64, 1200, {16}}, {1, 64, 1200, {54, 10}}, {1, 130, 100, {64, 64, 2}}};
    open_port();
    for (size_t c = 0; c < UNIT_COUNT(cases); c++) {
        struct peer peers[4];
        struct rte_mbuf *mbufs[FRAMES_MAX];
        for (unsigned i = 0; i < cases[c].peers; i++) {
            peers[i] = new_peer(i % TH_FAMILIES);
            CU_ASSERT(th_port_set_option(peers[i].fd, SOL_UDP, UDP_GRO, 1));
        }
        for (unsigned i = 0; i < cases[c].frames; i++)
            mbufs[i] = frame_to(&peers[i % cases[c].peers], cases[c].len, i);
        CU_ASSERT_EQUAL(port->tx(port, 0, mbufs, cases[c].frames), cases[c].frames);
        for (unsigned i = 0; i < cases[c].peers; i++) {
            for (size_t m = 0; m < UNIT_COUNT(cases[c].messages) && cases[c].messages[m]; m++)
                CU_ASSERT_FATAL(readable(peers[i].fd, TIMEOUT_MS) &&
                                recv(peers[i].fd, NULL, 0, MSG_TRUNC) ==
                                    (ssize_t)(cases[c].messages[m] * cases[c].len));
            close_peer(&peers[i]);
        }
    }
    close_port(0);
}

/* One destination has port 0, which the kernel refuses. Every other round, the socket fills up. */
static void each_destination_gets_its_datagrams_in_order(void)
{
    static const size_t lengths[] = {1200, 1200, 1200, 1200, 1201, 1900, 1900, 160, 1, 0};
    open_port();
    struct peer peers[] = {{.fd = -1, .address = address_of("127.0.0.1")},
                           new_peer(TH_IPV4),
                           new_peer(TH_IPV6),
                           new_peer(TH_IPV4),
                           new_peer(TH_IPV6)};
    uint64_t seed = 1;
    uint64_t refused = 0;
    for (unsigned round = 0; round < 200; round++) {
        struct rte_mbuf *mbufs[FRAMES_MAX];
        const struct peer *to[FRAMES_MAX];
        size_t lens[FRAMES_MAX];
        unsigned count = 1 + unit_random(&seed) % FRAMES_MAX;
        for (unsigned i = 0; i < count; i++) {
            to[i] = &peers[unit_random(&seed) % UNIT_COUNT(peers)];
            lens[i] = lengths[unit_random(&seed) % UNIT_COUNT(lengths)];
            mbufs[i] = frame_to(to[i], lens[i], i);
        }
        for (unsigned taken = 0; taken < count;) {
            messages_until_full = round % 2 ? unit_random(&seed) % 20 : UINT_MAX;
            taken += port->tx(port, 0, mbufs + taken, count - taken);
            CU_ASSERT_FATAL(taken == count || messages_until_full == 0);
        }
        messages_until_full = UINT_MAX;
        for (unsigned i = 0; i < count; i++) {
            if (to[i]->fd < 0)
                refused++;
            else
                expect_datagram(to[i], lens[i], i);
        }
    }
    for (size_t i = 1; i < UNIT_COUNT(peers); i++)
        close_peer(&peers[i]);
    close_port(refused);
}

/* Linux refuses GSO on a socket that sends no checksums, as on a device that cannot make them. */
static void nothing_is_lost_where_gso_is_refused(void)
{
    open_port();
    struct peer peer = new_peer(TH_IPV4);
    th_port_set_option(peer.fd, SOL_UDP, UDP_GRO, 1);
    struct rte_mbuf *mbufs[BURST] = {frame_to(&peer, 1, 0)};
    CU_ASSERT_EQUAL(port->tx(port, 0, mbufs, 1), 1);
    expect_datagram(&peer, 1, 0);
    CU_ASSERT(th_port_set_option(last_socket, SOL_SOCKET, SO_NO_CHECK, 1));
    for (unsigned i = 0; i < BURST; i++)
        mbufs[i] = frame_to(&peer, 1200, i);
    CU_ASSERT_EQUAL(port->tx(port, 0, mbufs, BURST), BURST);
    for (unsigned i = 0; i < BURST; i++)
        expect_datagram(&peer, 1200, i);
    close_peer(&peer);
    close_port(0);
}

/* Sends `len` bytes as one message that the kernel is to cut up, and that GRO keeps whole. */
static void send_segments(const struct peer *peer, size_t len, size_t segment_len)
{
    static uint8_t message[UINT16_MAX];
    for (size_t at = 0; at < len; at += segment_len)
        fill(message + at, RTE_MIN(segment_len, len - at), at / segment_len);
    union th_sockaddr name;
    socklen_t name_len =
        th_sockaddr_write(&name, &port->local.address[th_address_family(&peer->address)]);
    CU_ASSERT(th_port_set_option(peer->fd, SOL_UDP, UDP_SEGMENT, (int)segment_len));
    CU_ASSERT_EQUAL(sendto(peer->fd, message, len, 0, &name.any, name_len), (ssize_t)len);
}

static void expect_frame(struct rte_mbuf *mbuf, const struct peer *peer, size_t len,
                         unsigned number)
{
    const uint8_t *frame = rte_pktmbuf_mtod(mbuf, const uint8_t *);
    struct th_datagram found = {0};
    if (len > TH_MBUF_ROOM) {
        CU_ASSERT(mbuf->pkt_len > len && mbuf->data_len < mbuf->pkt_len);
    } else {
        CU_ASSERT_EQUAL(mbuf->pkt_len, mbuf->data_len);
        CU_ASSERT_EQUAL(th_frame_classify(&port->local, frame, mbuf->data_len, false, &found),
                        TH_FRAME_DATAGRAM);
        CU_ASSERT(th_address_equal(&found.source, &peer->address) && found.len == len);
        CU_ASSERT(is_filled(frame + found.offset, found.len, number));
    }
    rte_pktmbuf_free(mbuf);
}

/* It waits before each burst, as a worker that went to sleep would. */
static void every_segment_becomes_a_frame(void)
{
    static const size_t cases[][2] = {{16 * 1200UL, 1200}, {65487, 1200}, {64, 1},      {500, 1200},
                                      {6100, 3000},        {1201, 1200},  {65000, 2000}};
    open_port();
    for (enum th_family family = 0; family < TH_FAMILIES; family++) {
        struct peer peer = new_peer(family);
        for (size_t c = 0; c < UNIT_COUNT(cases); c++)
            send_segments(&peer, cases[c][0], cases[c][1]);
        struct rte_mbuf *mbufs[BURST];
        unsigned count = 0;
        unsigned next = 0;
        for (size_t c = 0; c < UNIT_COUNT(cases); c++) {
            size_t segment_len = cases[c][1];
            for (size_t at = 0; at < cases[c][0]; at += segment_len) {
                if (next == count) {
                    CU_ASSERT_FATAL(readable(port->wait_fd(port, 0), TIMEOUT_MS));
                    count = port->rx(port, 0, mbufs, BURST);
                    CU_ASSERT_FATAL(count > 0 && count <= BURST);
                    next = 0;
                }
                expect_frame(mbufs[next++], &peer, RTE_MIN(segment_len, cases[c][0] - at),
                             at / segment_len);
            }
        }
        CU_ASSERT(next == count && !readable(port->wait_fd(port, 0), 0));
        close_peer(&peer);
    }
    close_port(0);
}

static void segments_wait_for_buffers_and_keep_the_worker_awake(void)
{
    open_port();
    struct peer peer = new_peer(TH_IPV4);
    send_segments(&peer, 3 * 100UL, 100);
    struct rte_mbuf **all = calloc(port->pool->size, sizeof(*all));
    unsigned held = 0;
    while (all && held < port->pool->size && (all[held] = rte_pktmbuf_alloc(port->pool)))
        held++;
    for (unsigned i = 0; all && i < 3; i++) {
        struct rte_mbuf *mbufs[BURST];
        CU_ASSERT(readable(port->wait_fd(port, 0), TIMEOUT_MS));
        CU_ASSERT_EQUAL(port->rx(port, 0, mbufs, BURST), 0);
        CU_ASSERT(readable(port->wait_fd(port, 0), 0));
        rte_pktmbuf_free(all[0]);
        CU_ASSERT_EQUAL_FATAL(port->rx(port, 0, mbufs, BURST), 1);
        expect_frame(mbufs[0], &peer, 100, i);
        all[0] = rte_pktmbuf_alloc(port->pool);
    }
    CU_ASSERT_FALSE(readable(port->wait_fd(port, 0), 0));
    rte_pktmbuf_free_bulk(all, held);
    free(all);
    close_peer(&peer);
    close_port(0);
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(a_fan_out_becomes_few_messages),
        UNIT_TEST(each_destination_gets_its_datagrams_in_order),
        UNIT_TEST(nothing_is_lost_where_gso_is_refused),
        UNIT_TEST(every_segment_becomes_a_frame),
        UNIT_TEST(segments_wait_for_buffers_and_keep_the_worker_awake),
        CU_TEST_INFO_NULL,
    };
    struct th_port_config config = {.driver = TH_PORT_UDP};
    char error[400];
    if (th_eal_start(&config, 1, 0, NULL, error, sizeof(error)) < 0) {
        fprintf(stderr, "%s\n", error);
        return EXIT_FAILURE;
    }
    int status = unit_run("udp offload", tests);
    th_eal_stop();
    return status;
}
