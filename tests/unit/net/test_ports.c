/* The burst interface, on loopback sockets and on DPDK's in-memory devices. */
#include <dlfcn.h>
#include <poll.h>
#include <rte_ethdev.h>
#include <unistd.h>

#include "net/socket.h"
#include "port/dpdk/ethdev/backlog.h"
#include "port/open/eal.h"
#include "port/open/open.h"
#include "reference.h"

#define WORKERS 3
#define BURST 32
#define TIMEOUT_MS 20000

static char error[400];

/* Binds to a free loopback port, and says which. */
static int open_socket(const char *ip, struct th_address *address)
{
    *address = address_of(ip);
    union th_sockaddr name;
    socklen_t len = th_sockaddr_write(&name, address);
    int fd = socket(name.any.sa_family, SOCK_DGRAM, 0);
    CU_ASSERT_FATAL(fd >= 0 && bind(fd, &name.any, len) == 0 &&
                    getsockname(fd, &name.any, &len) == 0);
    *address = th_sockaddr_read(&name.any);
    return fd;
}

static struct th_port *open_udp(unsigned workers, struct th_port_config *config)
{
    *config = (struct th_port_config){.driver = TH_PORT_UDP};
    close(open_socket("127.0.0.1", &config->listen[TH_IPV4]));
    struct th_port *port;
    CU_ASSERT_EQUAL_FATAL(th_port_open(&port, config, workers, error, sizeof(error)), 0);
    return port;
}

static bool becomes_readable(int fd)
{
    return poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, TIMEOUT_MS) == 1;
}

static struct rte_mbuf *frame_to(struct th_port *port, const struct th_address *to, uint16_t start,
                                 uint8_t byte)
{
    struct rte_mbuf *mbuf = rte_pktmbuf_alloc(port->pool);
    struct th_path path;
    th_path_init(&path, &port->local, to, peer_mac);
    mbuf->data_off = start;
    uint8_t *frame = (uint8_t *)rte_pktmbuf_append(mbuf, path.len + 1);
    th_path_write(&path, frame, 1);
    frame[path.len] = byte;
    return mbuf;
}

static void udp_dresses_datagrams_and_reports_truncation(void)
{
    struct th_port_config config;
    struct th_port *port = open_udp(1, &config);
    struct th_address peer;
    int fd = open_socket("127.0.0.1", &peer);
    union th_sockaddr name;
    socklen_t name_len = th_sockaddr_write(&name, &config.listen[TH_IPV4]);
    static const uint8_t payload[3000] = {42};
    static const size_t lengths[] = {0, 1, TH_MTU_MAX, sizeof(payload)};
    for (size_t i = 0; i < UNIT_COUNT(lengths); i++) {
        struct rte_mbuf *mbufs[BURST];
        sendto(fd, payload, lengths[i], 0, &name.any, name_len);
        CU_ASSERT_FATAL(becomes_readable(port->wait_fd(port, 0)));
        CU_ASSERT_EQUAL_FATAL(port->rx(port, 0, mbufs, BURST), 1);
        const uint8_t *frame = rte_pktmbuf_mtod(mbufs[0], const uint8_t *);
        struct th_datagram found = {0};
        if (lengths[i] == sizeof(payload)) {
            CU_ASSERT(mbufs[0]->pkt_len > mbufs[0]->data_len);
        } else {
            CU_ASSERT_EQUAL(
                th_frame_classify(&port->local, frame, mbufs[0]->data_len, false, &found),
                TH_FRAME_DATAGRAM);
            CU_ASSERT(th_address_equal(&found.source, &peer) && found.len == lengths[i]);
            CU_ASSERT_EQUAL(memcmp(frame + found.offset, payload, found.len), 0);
        }
        rte_pktmbuf_free(mbufs[0]);
    }
    close(fd);
    th_port_close(port);
}

static void udp_sends_past_a_failing_destination(void)
{
    struct th_port_config config;
    struct th_port *port = open_udp(1, &config);
    struct th_address peer;
    struct th_address no_port = address_of("127.0.0.1");
    int fd = open_socket("127.0.0.1", &peer);
    struct rte_mbuf *mbufs[100];
    for (size_t i = 0; i < UNIT_COUNT(mbufs); i++)
        mbufs[i] = frame_to(port, i % 80 ? &peer : &no_port, 13 * i, i);
    CU_ASSERT_EQUAL(port->tx(port, 0, mbufs, UNIT_COUNT(mbufs)), UNIT_COUNT(mbufs));
    for (size_t i = 0; i < UNIT_COUNT(mbufs); i++) {
        uint8_t got[2];
        if (i % 80)
            CU_ASSERT_FATAL(becomes_readable(fd) && recv(fd, got, 2, 0) == 1 && got[0] == i);
    }
    struct th_port_stats stats;
    th_port_read_stats(port, &stats);
    CU_ASSERT(stats.tx_errors == 2 && stats.link_up && rte_mempool_full(port->pool));
    close(fd);
    th_port_close(port);
}

static void udp_keeps_input_while_the_pool_is_empty(void)
{
    struct th_port_config config;
    struct th_port *port = open_udp(1, &config);
    struct rte_mbuf *mbufs[BURST] = {frame_to(port, &config.listen[TH_IPV4], 0, 1)};
    port->tx(port, 0, mbufs, 1);
    struct rte_mbuf **all = calloc(port->pool->size, sizeof(*all));
    unsigned count = 0;
    while (all && count < port->pool->size && (all[count] = rte_pktmbuf_alloc(port->pool)))
        count++;
    CU_ASSERT(becomes_readable(port->wait_fd(port, 0)) && port->rx(port, 0, mbufs, BURST) == 0);
    struct th_port_stats stats;
    th_port_read_stats(port, &stats);
    CU_ASSERT_EQUAL(stats.rx_no_mbuf, 1);
    rte_pktmbuf_free_bulk(all, count);
    free(all);
    CU_ASSERT_EQUAL(port->rx(port, 0, mbufs, BURST), 1);
    th_port_close(port);
}

static void udp_shares_its_port_with_nobody_else(void)
{
    struct th_port_config config;
    struct th_port *port = open_udp(WORKERS, &config);
    struct th_port *second;
    CU_ASSERT_EQUAL(port->queues, WORKERS);
    CU_ASSERT_EQUAL(th_port_open(&second, &config, WORKERS, error, sizeof(error)), -EADDRINUSE);
    CU_ASSERT_PTR_NOT_NULL(strstr(error, "port in use"));
    th_port_close(port);
}

static int open_dpdk(struct th_port **port, const char *device)
{
    struct th_port_config config = {
        .listen = {address_of("10.0.0.1:5004"), address_of("[fd00::1]:5004")}, .vlan = 100};
    snprintf(config.device, sizeof(config.device), "%s", device);
    return th_port_open(port, &config, WORKERS, error, sizeof(error));
}

static void a_stripped_tag_is_put_back(void)
{
    struct th_port *port;
    CU_ASSERT_EQUAL_FATAL(open_dpdk(&port, "net_ring0"), 0);
    CU_ASSERT(port->queues == WORKERS && !port->udp_checksum && port->wait_fd(port, 0) == -1);
    struct rte_mbuf *mbufs[BURST] = {
        frame_to(port, &port->local.address[TH_IPV4], RTE_PKTMBUF_HEADROOM, 42)};
    uint16_t len = mbufs[0]->data_len;
    CU_ASSERT_EQUAL(rte_vlan_strip(mbufs[0]), 0);
    CU_ASSERT(port->tx(port, 2, mbufs, 1) == 1 && port->rx(port, 2, mbufs, BURST) == 1);
    CU_ASSERT_EQUAL(mbufs[0]->data_len, len);
    CU_ASSERT_EQUAL(th_load32(rte_pktmbuf_mtod_offset(mbufs[0], uint8_t *, 12)), 0x81000064);
    th_port_close(port);
}

/* net_ring hands back what it is sent, from a ring that is shorter than the burst. */
static void a_burst_beyond_the_ring_waits_and_keeps_its_order(void)
{
    struct th_port *port;
    CU_ASSERT_EQUAL_FATAL(open_dpdk(&port, "net_ring1"), 0);
    struct rte_mbuf *mbufs[BURST];
    uint32_t sent = 0;
    uint32_t received = 0;
    for (unsigned pass = 0; pass < 3; pass++) {
        for (;; sent++) {
            mbufs[0] = rte_pktmbuf_alloc(port->pool);
            mbufs[0]->hash.usr = sent;
            if (port->tx(port, 1, mbufs, 1) == 0)
                break;
        }
        rte_pktmbuf_free(mbufs[0]);
        CU_ASSERT(sent - received >= TH_TX_BURST_FRAMES);
        /* The first two passes leave frames waiting, for the next one to queue behind. */
        while (sent - received > (pass < 2 ? TH_BACKLOG_FRAMES : 0)) {
            uint16_t count = port->rx(port, 1, mbufs, BURST);
            CU_ASSERT_FATAL(count > 0);
            for (uint16_t i = 0; i < count; i++)
                CU_ASSERT_EQUAL_FATAL(mbufs[i]->hash.usr, received++);
            rte_pktmbuf_free_bulk(mbufs, count);
        }
    }
    CU_ASSERT(rte_mempool_full(port->pool));
    th_port_close(port);
}

static uint16_t shortest_ring;
static uint16_t last_ring;

/* This stands in front of DPDK's own function, as a driver that refuses short rings. */
int rte_eth_tx_queue_setup(uint16_t port_id, uint16_t tx_queue_id, uint16_t nb_tx_desc,
                           unsigned socket_id, const struct rte_eth_txconf *tx_conf)
{
    typeof(rte_eth_tx_queue_setup) *real = NULL;
    *(void **)&real = dlsym(RTLD_NEXT, "rte_eth_tx_queue_setup");
    last_ring = nb_tx_desc;
    return nb_tx_desc < shortest_ring ? -EINVAL
                                      : real(port_id, tx_queue_id, nb_tx_desc, socket_id, tx_conf);
}

static void the_transmit_ring_is_short_unless_the_driver_refuses(void)
{
    struct th_port *port;
    CU_ASSERT_EQUAL_FATAL(open_dpdk(&port, "net_null1"), 0);
    CU_ASSERT_EQUAL(last_ring, 512);
    th_port_close(port);
    shortest_ring = 1024;
    int result = open_dpdk(&port, "net_null2");
    shortest_ring = 0;
    CU_ASSERT_FATAL(result == 0 && last_ring == 2048);
    th_port_close(port);
}

static void rss_spreads_over_addresses_and_ports(void)
{
    struct th_port *port;
    uint16_t ethdev;
    struct rte_eth_conf conf = {0};
    CU_ASSERT_EQUAL_FATAL(open_dpdk(&port, "net_null0,no-rx=1"), 0);
    CU_ASSERT_FATAL(rte_eth_dev_get_port_by_name("net_null0", &ethdev) == 0 &&
                    rte_eth_dev_conf_get(ethdev, &conf) == 0);
    CU_ASSERT(port->queues == WORKERS && conf.rxmode.mq_mode == RTE_ETH_MQ_RX_RSS);
    CU_ASSERT(conf.rx_adv_conf.rss_conf.rss_hf & RTE_ETH_RSS_NONFRAG_IPV4_UDP);
    CU_ASSERT(conf.rx_adv_conf.rss_conf.rss_hf & RTE_ETH_RSS_NONFRAG_IPV6_UDP);
    th_port_close(port);
}

static void a_bad_device_is_named(void)
{
    static const char *const cases[][2] = {
        {"", "must be a PCI address"},
        {"ffff:ff:1f.7", "no PCI device ffff:ff:1f.7"},
        {"net_nonsense0", "cannot make the device `net_nonsense0`"},
        {"net_af_xdp0", "names no interface"},
        {"net_af_packet0,iface=a-name-that-is-too-long", "no such interface: a-name-that-is"},
    };
    for (size_t i = 0; i < UNIT_COUNT(cases); i++) {
        struct th_port *port;
        CU_ASSERT(open_dpdk(&port, cases[i][0]) < 0 && strstr(error, cases[i][1]));
    }
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(udp_dresses_datagrams_and_reports_truncation),
        UNIT_TEST(udp_sends_past_a_failing_destination),
        UNIT_TEST(udp_keeps_input_while_the_pool_is_empty),
        UNIT_TEST(udp_shares_its_port_with_nobody_else),
        UNIT_TEST(a_stripped_tag_is_put_back),
        UNIT_TEST(a_burst_beyond_the_ring_waits_and_keeps_its_order),
        UNIT_TEST(the_transmit_ring_is_short_unless_the_driver_refuses),
        UNIT_TEST(rss_spreads_over_addresses_and_ports),
        UNIT_TEST(a_bad_device_is_named),
        CU_TEST_INFO_NULL,
    };
    struct th_port_config config = {.driver = TH_PORT_UDP};
    if (th_eal_start(&config, WORKERS, 0, NULL, error, sizeof(error)) < 0) {
        fprintf(stderr, "%s\n", error);
        return EXIT_FAILURE;
    }
    int status = unit_run("ports", tests);
    th_eal_stop();
    return status;
}
