#include "rig.h"

#include <sanitizer/asan_interface.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "control/link/link.h"
#include "control/state/open.h"
#include "datapath/worker/worker.h"
#include "host.h"
#include "port/open/eal.h"

#define MBUFS 4095
#define QUEUE_MAX 64
#define PEERS_MAX 16
#define TURNS_MAX 100

struct rig rig;

static char directory[96];
static struct rte_mempool *pool;
static struct rte_mbuf *queue[QUEUE_MAX];
static unsigned queued;
/* This turn's input. The pool has no cache and is a queue, so none is used again so soon. */
static struct rte_mbuf *poisoned[QUEUE_MAX];
static unsigned poisoned_count;
static uint64_t datagrams_sent;

const char *rig_path(const char *name)
{
    static char path[sizeof(directory) + 32];
    snprintf(path, sizeof(path), "%s/%s", directory, name);
    return path;
}

static void empty_directory(void)
{
    unlink(rig_path("journal"));
    unlink(rig_path("marks"));
}

static void remove_directory(void)
{
    empty_directory();
    rmdir(directory);
}

static void set_up_process(void)
{
    /* The state syncs often, which costs nothing in memory. */
    const char *parent = access("/dev/shm", W_OK) == 0 ? "/dev/shm" : "/tmp";
    snprintf(directory, sizeof(directory), "%s/twinhop-fuzz-XXXXXX", parent);
    REQUIRE(mkdtemp(directory) && atexit(remove_directory) == 0);
    /* Else each input would zero several huge pages. */
    prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);

    cpu_set_t cpus;
    char error[512];
    REQUIRE(sched_getaffinity(0, sizeof(cpus), &cpus) == 0);
    if (th_eal_start(&(struct th_port_config){.driver = TH_PORT_UDP}, 1, 0, NULL, error,
                     sizeof(error)))
        fuzz_fail(__FILE__, __LINE__, error);
    sched_setaffinity(0, sizeof(cpus), &cpus);
    pool = rte_pktmbuf_pool_create("fuzz", MBUFS, 0, 0, RTE_PKTMBUF_HEADROOM + TH_MBUF_ROOM,
                                   SOCKET_ID_ANY);
    REQUIRE(pool);
}

static uint16_t port_rx(struct th_port *port, unsigned id, struct rte_mbuf **frames, uint16_t count)
{
    (void)port, (void)id;
    count = RTE_MIN(count, (uint16_t)queued);
    queued -= count;
    memcpy(frames, queue, count * sizeof(*queue));
    memmove(queue, queue + count, queued * sizeof(*queue));
    for (unsigned i = 0; i < count; i++) {
        struct rte_mbuf *frame = poisoned[poisoned_count++] = frames[i];
        ASAN_POISON_MEMORY_REGION(rte_pktmbuf_mtod_offset(frame, void *, frame->data_len),
                                  rte_pktmbuf_tailroom(frame));
    }
    return count;
}

static void unpoison(void)
{
    for (; poisoned_count; poisoned_count--)
        ASAN_UNPOISON_MEMORY_REGION(poisoned[poisoned_count - 1]->buf_addr,
                                    poisoned[poisoned_count - 1]->buf_len);
}

static void check_sent(const uint8_t *frame, size_t len)
{
    const uint8_t *ip = frame + TH_ETHER_LEN;
    bool ipv6 = th_load16(frame + 12) == TH_ETHER_TYPE_IPV6;
    REQUIRE(len <= TH_ETHER_LEN + (size_t)rig.port.local.mtu);
    if (th_load16(frame + 12) == TH_ETHER_TYPE_ARP || ip[ipv6 ? 6 : 9] != TH_IP_UDP)
        return;
    const uint8_t *udp = ip + (ipv6 ? TH_IPV6_LEN : TH_IPV4_LEN);
    size_t udp_len = th_load16(udp + 4);
    size_t pair_len = ipv6 ? 32 : 8;
    REQUIRE(udp + udp_len == frame + len);
    REQUIRE(ipv6 || th_checksum(ip, TH_IPV4_LEN) == 0xffff);
    REQUIRE(th_checksum_fold(th_checksum(udp - pair_len, pair_len + udp_len) + TH_IP_UDP +
                             udp_len) == 0xffff);
    datagrams_sent++;
    struct th_address to = th_address_of(ipv6 ? TH_IPV6 : TH_IPV4, udp - pair_len / 2);
    to.port = th_load16(udp + 2);
    if (rig.sent)
        rig.sent(&to, (struct bytes){udp + TH_UDP_LEN, udp_len - TH_UDP_LEN});
}

static uint16_t port_tx(struct th_port *port, unsigned id, struct rte_mbuf **frames, uint16_t count)
{
    (void)port, (void)id;
    if (rig.port_full)
        return 0;
    for (unsigned i = 0; i < count; i++)
        check_sent(rte_pktmbuf_mtod(frames[i], const uint8_t *), frames[i]->data_len);
    rte_pktmbuf_free_bulk(frames, count);
    return count;
}

static int port_wait_fd(struct th_port *port, unsigned id)
{
    (void)port, (void)id;
    return -1;
}

static void port_read_stats(struct th_port *port, struct th_port_stats *stats)
{
    (void)port;
    *stats = (struct th_port_stats){.link_up = true};
}

void rig_open(void)
{
    if (!pool)
        set_up_process();
    empty_directory();
    datagrams_sent = 0;
    rig.port_full = false;
    rig.port = (struct th_port){.driver = "dpdk",
                                .local = fuzz_local(0, 1500),
                                .pool = pool,
                                .queues = 1,
                                .needs_neighbours = rig.needs_neighbours,
                                .rx = port_rx,
                                .tx = port_tx,
                                .wait_fd = port_wait_fd,
                                .read_stats = port_read_stats};
    struct th_datapath_config config = {&rig.port, RTE_MAX(rig.workers, 1U), rig.crypto,
                                        .history_mib = 1};
    if (th_datapath_new(&rig.datapath, &config, rig.error.message, sizeof(rig.error.message)))
        fuzz_fail(__FILE__, __LINE__, rig.error.message);
    rig.link = th_link_new(NULL, rig.datapath, &rig.port, &(struct th_port_config){0});
    REQUIRE(rig.link);
    /* Workers are born on the real clock. From here on, every run sees the same times. */
    rig.now = UINT64_C(1) << 50;
    rig_run(0);
}

static void check_counters(void)
{
    struct th_stats stats = {0};
    uint64_t dropped[TH_STAGE_TX + 1] = {0};
    for (unsigned i = 0; i < th_datapath_workers(rig.datapath); i++)
        th_datapath_add_stats(rig.datapath, i, &stats);
    for (unsigned i = 0; i < TH_DROP_COUNT; i++)
        dropped[th_drop_info[i].stage] += stats.drops[i];
    const uint64_t *count = stats.counters;
    REQUIRE(count[TH_COUNT_RX_PACKETS] == count[TH_COUNT_RX_ACCEPTED] + dropped[TH_STAGE_RX]);
    REQUIRE(count[TH_COUNT_TX_ATTEMPTS] == count[TH_COUNT_TX_PACKETS] + dropped[TH_STAGE_TX]);
    REQUIRE(count[TH_COUNT_TX_PACKETS] == datagrams_sent);
}

void rig_close(void)
{
    rig_stop();
    /* Frames that waited for a neighbour have left or been counted by now. */
    rig_run(2 * TH_SECOND);
    check_counters();
    th_link_free(rig.link);
    th_datapath_free(rig.datapath);
    REQUIRE(rte_mempool_avail_count(pool) == MBUFS);
}

bool rig_start(const char *boot_id)
{
    if (th_state_open_in_boot(&rig.state, directory, boot_id, &rig.error))
        return false;
    struct th_registry_config config = {NULL, rig.state, rig.datapath, rig.link, PEERS_MAX};
    if (th_registry_new(&rig.registry, &config, &rig.error) == 0)
        return true;
    th_state_close(rig.state);
    return false;
}

void rig_stop(void)
{
    if (!rig.registry)
        return;
    rig_run(0);
    th_registry_free(rig.registry);
    th_state_close(rig.state);
    rig.registry = NULL;
}

void rig_restart(void)
{
    struct th_registry_totals before;
    struct th_registry_totals after;
    th_registry_totals(rig.registry, &before);
    rig_stop();
    if (!rig_start("a later boot"))
        fuzz_fail(__FILE__, __LINE__, rig.error.message);
    th_registry_totals(rig.registry, &after);
    REQUIRE(after.peers >= before.peers && after.streams >= before.streams);
}

json_t *rig_describe(void)
{
    json_t *list = th_registry_rooms_json(rig.registry);
    json_t *all = json_object();
    const char *name;
    json_t *value;
    REQUIRE(list);
    json_object_foreach (json_object_get(list, "rooms"), name, value) {
        json_t *room = th_registry_room_json(rig.registry, name, &rig.error);
        REQUIRE(room);
        const char *peer;
        json_object_foreach (json_object_get(room, "peers"), peer, value) {
            json_t *details = th_registry_peer_json(rig.registry, name, peer, &rig.error);
            REQUIRE(details);
            json_decref(details);
        }
        json_object_set_new(all, name, room);
    }
    json_decref(list);
    return all;
}

static uint8_t *queue_frame(size_t len)
{
    if (queued == QUEUE_MAX)
        rig_run(0);
    struct rte_mbuf *frame = rte_pktmbuf_alloc(pool);
    REQUIRE(frame);
    queue[queued++] = frame;
    return (uint8_t *)rte_pktmbuf_append(frame, (uint16_t)len);
}

void rig_receive_frame(struct bytes frame)
{
    size_t len = RTE_MIN(frame.len, (size_t)TH_MBUF_ROOM);
    memcpy(queue_frame(len), frame.data, len);
}

void rig_receive(const struct th_address *from, struct bytes datagram)
{
    enum th_family family = th_address_family(from);
    struct th_local peer = {.mac = {2, 0, 0, 0, 0, 2}, .mtu = TH_MTU_MAX};
    struct th_path path;
    peer.address[family] = *from;
    th_path_init(&path, &peer, &rig.port.local.address[family], rig.port.local.mac);
    size_t len = RTE_MIN(datagram.len, (size_t)TH_MBUF_ROOM - path.len);
    uint8_t *frame = queue_frame(path.len + len);
    th_path_write(&path, frame, len);
    memcpy(frame + path.len, datagram.data, len);
}

void rig_run(uint64_t microseconds)
{
    rig.now += microseconds;
    for (unsigned turn = 0, idle = 0; idle < 2; turn++) {
        unsigned work = 0;
        for (unsigned i = 0; i < th_datapath_workers(rig.datapath); i++)
            work += th_datapath_poll(rig.datapath, i, rig.now);
        unpoison();
        idle = work ? 0 : idle + 1;
        if (idle == 1)
            th_datapath_drain(rig.datapath);
        REQUIRE(turn < TURNS_MAX);
    }
}
