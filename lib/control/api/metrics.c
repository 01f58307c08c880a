/*
 * GET /metrics, in the Prometheus text format. No label holds a room's or a peer's name: the number
 * of series stays fixed, and the listener that needs no token tells nothing about who is calling.
 */
#include "control/api/snapshot.h"

#include <event2/buffer.h>
#include <inttypes.h>

#include "control/tables/tables.h"
#include "crypto/crypto.h"

/* Estimates are counted up to each of eight doublings: from audio alone to several HD videos. */
#define LOWEST_BOUND_BPS UINT64_C(64000)
#define BOUNDS 8

struct downlinks {
    uint64_t peers;
    uint64_t by_bound[BOUNDS + 1];
    struct th_peer_adaptation sum;
};

static void describe(struct evbuffer *out, const char *name, const char *type, const char *help)
{
    evbuffer_add_printf(out, "# HELP twinhop_%s %s\n# TYPE twinhop_%s %s\n", name, help, name,
                        type);
}

static void single(struct evbuffer *out, const char *name, const char *type, const char *help,
                   uint64_t value)
{
    describe(out, name, type, help);
    evbuffer_add_printf(out, "twinhop_%s %" PRIu64 "\n", name, value);
}

static void counter(struct evbuffer *out, const char *stem, const char *help, uint64_t value)
{
    char name[64];
    snprintf(name, sizeof(name), "%s_total", stem);
    single(out, name, "counter", help, value);
}

static void gauge(struct evbuffer *out, const char *name, const char *help, uint64_t value)
{
    single(out, name, "gauge", help, value);
}

static void write_packets(struct evbuffer *out, const struct th_snapshot *now)
{
    static const char *const stages[] = {
        [TH_STAGE_LINK] = "link", [TH_STAGE_RX] = "rx", [TH_STAGE_TX] = "tx"};
    for (int i = 0; i < TH_COUNTER_COUNT; i++)
        counter(out, th_counter_info[i].name, th_counter_info[i].meaning, now->total.counters[i]);
    describe(out, "drops_total", "counter", "Packets dropped, by reason");
    for (int i = 0; i < TH_DROP_COUNT; i++)
        evbuffer_add_printf(out, "twinhop_drops_total{reason=\"%s\",stage=\"%s\"} %" PRIu64 "\n",
                            th_drop_info[i].name, stages[th_drop_info[i].stage],
                            now->total.drops[i]);
    counter(out, "port_rx_missed", "Frames that the port had no room for", now->port.rx_missed);
    counter(out, "port_rx_no_mbuf", "Times that the port found no free packet buffer",
            now->port.rx_no_mbuf);
    counter(out, "port_tx_errors", "Frames that the port took but did not send",
            now->port.tx_errors);
    describe(out, "worker_busy_seconds_total", "counter", "Time that a worker spent on packets");
    for (unsigned i = 0; i < now->worker_count; i++)
        evbuffer_add_printf(out, "twinhop_worker_busy_seconds_total{worker=\"%u\"} %.6f\n", i,
                            (double)now->workers[i].busy_ns / 1e9);
}

static void write_gauges(struct evbuffer *out, const struct th_snapshot *now)
{
    gauge(out, "uptime_seconds", "Time since the relay started", now->uptime_s);
    gauge(out, "link_up", "1 while the port has a link", now->port.link_up);
    gauge(out, "draining", "1 while new rooms are refused", now->draining);
    gauge(out, "rooms", "Rooms that have a peer", now->registry.rooms);
    gauge(out, "peers", "Peers in all rooms", now->registry.peers);
    gauge(out, "streams", "Published streams", now->registry.streams);
    gauge(out, "refused_peers", "Peers whose keys are not safe to use",
          now->registry.refused_peers);
    gauge(out, "mbufs", "Packet buffers in the pool", now->mbufs);
    gauge(out, "mbufs_in_use", "Packet buffers out of the pool", now->mbufs_in_use);
}

static void add_downlink(void *context, const struct th_peer_adaptation *peer)
{
    struct downlinks *all = context;
    all->peers++;
    all->sum.estimate_bps += peer->estimate_bps;
    all->sum.videos_paused += peer->videos_paused;
    for (unsigned layer = 0; layer <= TH_LAYER_MAX; layer++)
        all->sum.videos_by_layer[layer] += peer->videos_by_layer[layer];
    unsigned bound = 0;
    while (bound < BOUNDS && peer->estimate_bps > LOWEST_BOUND_BPS << bound)
        bound++;
    all->by_bound[bound] += peer->estimate_bps != 0;
}

/* These counts fall as well as rise, so they are gauges and no Prometheus histogram. */
static void write_downlinks(struct evbuffer *out, const struct th_registry *registry)
{
    struct downlinks all = {0};
    th_registry_each_adaptation(registry, add_downlink, &all);
    gauge(out, "adaptive_peers", "Peers whose video is fitted to their downlink", all.peers);
    gauge(out, "adaptive_estimate_bps", "The estimates of their downlinks, added up",
          all.sum.estimate_bps);
    describe(out, "adaptive_estimates", "gauge", "Adaptive peers with an estimate up to max_bps");
    uint64_t peers = 0;
    for (unsigned bound = 0; bound <= BOUNDS; bound++) {
        char limit[24] = "+Inf";
        if (bound < BOUNDS)
            snprintf(limit, sizeof(limit), "%" PRIu64, LOWEST_BOUND_BPS << bound);
        peers += all.by_bound[bound];
        evbuffer_add_printf(out, "twinhop_adaptive_estimates{max_bps=\"%s\"} %" PRIu64 "\n", limit,
                            peers);
    }
    describe(out, "adaptive_videos", "gauge", "Videos to adaptive peers, by the layer chosen");
    for (unsigned layer = 0; layer <= TH_LAYER_MAX; layer++)
        evbuffer_add_printf(out, "twinhop_adaptive_videos{layer=\"%u\"} %u\n", layer,
                            all.sum.videos_by_layer[layer]);
    gauge(out, "adaptive_videos_paused", "Videos that an adaptive peer has no room for",
          all.sum.videos_paused);
}

static void write_webrtc(struct evbuffer *out, const struct th_webrtc *webrtc)
{
    struct th_webrtc_stats stats = th_webrtc_stats(webrtc);
    gauge(out, "webrtc_sessions", "WHIP and WHEP sessions", stats.sessions);
    gauge(out, "webrtc_tokens", "Tokens that are valid or in use", stats.tokens);
    counter(out, "webrtc_handshakes", "DTLS handshakes that gave keys", stats.handshakes);
    counter(out, "webrtc_handshakes_failed", "DTLS handshakes that failed",
            stats.handshakes_failed);
    describe(out, "webrtc_drops_total", "counter", "STUN and DTLS dropped by the control core");
    for (int i = 0; i < TH_WEBRTC_DROP_COUNT; i++)
        evbuffer_add_printf(out, "twinhop_webrtc_drops_total{reason=\"%s\"} %" PRIu64 "\n",
                            th_webrtc_drop_names[i], stats.drops[i]);
}

void th_api_get_metrics(void *context, struct th_request *request)
{
    const struct th_api *api = context;
    struct th_snapshot now;
    th_snapshot_take(&now, api);
    const struct th_crypto *crypto = th_datapath_crypto(api->config.datapath);
    struct evbuffer *out = th_reply_buffer(request);
    describe(out, "build_info", "gauge", "The version and the drivers in use");
    evbuffer_add_printf(out,
                        "twinhop_build_info{version=\"%s\",port_driver=\"%s\",crypto_driver=\"%s\","
                        "instruction_set=\"%s\"} 1\n",
                        TH_VERSION, api->config.port->driver, crypto->driver, crypto->isa);
    write_gauges(out, &now);
    write_packets(out, &now);
    write_downlinks(out, api->config.registry);
    if (api->config.webrtc)
        write_webrtc(out, api->config.webrtc);
    gauge(out, "feeds_open", "Open event streams and captures", api->feeds.open);
    counter(out, "feeds_dropped", "API clients dropped for falling behind", api->feeds.dropped);
    th_reply(request, HTTP_OK, "text/plain; version=0.0.4; charset=utf-8");
}
