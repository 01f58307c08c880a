/* GET /v1/status and GET /v1/stats. */
#include "control/api/snapshot.h"

#include "crypto/crypto.h"

static json_t *addresses_json(const struct th_address addresses[TH_FAMILIES])
{
    json_t *list = json_array();
    char text[TH_ADDRESS_TEXT_SIZE];
    for (int family = 0; family < TH_FAMILIES; family++)
        if (th_address_is_set(&addresses[family]))
            json_array_append_new(list, json_string(th_address_format(&addresses[family], text)));
    return list;
}

static void set_count(json_t *object, const char *key, uint64_t count)
{
    json_object_set_new(object, key, json_integer((json_int_t)count));
}

void th_api_get_status(void *context, struct th_request *request)
{
    const struct th_api *api = context;
    struct th_snapshot now;
    th_snapshot_take(&now, api);
    const struct th_crypto *crypto = th_datapath_crypto(api->config.datapath);
    const struct th_port_config *port = &api->config.file->port;
    json_t *json =
        json_pack("{ss ss ss ss}", "version", TH_VERSION, "port_driver", api->config.port->driver,
                  "crypto_driver", crypto->driver, "instruction_set", crypto->isa);
    set_count(json, "workers", now.worker_count);
    json_object_set_new(json, "listen", addresses_json(port->listen));
    json_object_set_new(json, "public_address", addresses_json(port->public_address));
    json_object_set_new(json, "link_up", json_boolean(now.port.link_up));
    json_object_set_new(json, "draining", json_boolean(now.draining));
    set_count(json, "uptime_s", now.uptime_s);
    set_count(json, "rooms", now.registry.rooms);
    set_count(json, "peers", now.registry.peers);
    set_count(json, "streams", now.registry.streams);
    set_count(json, "refused_peers", now.registry.refused_peers);
    th_reply_json(request, HTTP_OK, json);
}

static json_t *counts_json(const struct th_stat_info *info, const uint64_t *counts, size_t count)
{
    json_t *json = json_object();
    for (size_t i = 0; i < count; i++)
        set_count(json, info[i].name, counts[i]);
    return json;
}

static json_t *workers_json(const struct th_snapshot *now)
{
    static const enum th_worker_counter shown[] = {TH_COUNT_RX_PACKETS, TH_COUNT_RX_ACCEPTED,
                                                   TH_COUNT_TX_ATTEMPTS, TH_COUNT_TX_PACKETS};
    json_t *list = json_array();
    for (unsigned i = 0; i < now->worker_count; i++) {
        json_t *worker = json_object();
        set_count(worker, "busy_ns", now->workers[i].busy_ns);
        for (size_t j = 0; j < sizeof(shown) / sizeof(shown[0]); j++)
            set_count(worker, th_counter_info[shown[j]].name, now->workers[i].counters[shown[j]]);
        json_array_append_new(list, worker);
    }
    return list;
}

static json_t *webrtc_json(const struct th_webrtc *webrtc)
{
    struct th_webrtc_stats stats = th_webrtc_stats(webrtc);
    json_t *drops = json_object();
    for (int i = 0; i < TH_WEBRTC_DROP_COUNT; i++)
        set_count(drops, th_webrtc_drop_names[i], stats.drops[i]);
    return json_pack("{si si sI sI so}", "sessions", stats.sessions, "tokens", stats.tokens,
                     "handshakes", (json_int_t)stats.handshakes, "handshakes_failed",
                     (json_int_t)stats.handshakes_failed, "drops", drops);
}

void th_api_get_stats(void *context, struct th_request *request)
{
    const struct th_api *api = context;
    struct th_snapshot now;
    th_snapshot_take(&now, api);
    json_t *json = counts_json(th_counter_info, now.total.counters, TH_COUNTER_COUNT);
    json_object_set_new(json, "drops", counts_json(th_drop_info, now.total.drops, TH_DROP_COUNT));
    json_t *port = json_object();
    set_count(port, "rx_missed", now.port.rx_missed);
    set_count(port, "rx_no_mbuf", now.port.rx_no_mbuf);
    set_count(port, "tx_errors", now.port.tx_errors);
    json_object_set_new(json, "port", port);
    json_object_set_new(json, "mbufs",
                        json_pack("{si si}", "total", now.mbufs, "in_use", now.mbufs_in_use));
    json_object_set_new(json, "workers", workers_json(&now));
    if (api->config.webrtc)
        json_object_set_new(json, "webrtc", webrtc_json(api->config.webrtc));
    json_object_set_new(
        json, "feeds",
        json_pack("{si sI}", "open", api->feeds.open, "dropped", (json_int_t)api->feeds.dropped));
    th_reply_json(request, HTTP_OK, json);
}
