/* What a worker knows of a peer, for the API. */
#include <stdlib.h>

#include "control/tables/context.h"
#include "control/tables/subscribed.h"
#include "control/tables/tables.h"

struct stream_row {
    struct th_stream *stream;
    uint32_t roc;
    uint32_t jitter16;
    uint8_t fraction_lost;
    uint8_t rank;
    bool heard;
    bool forwarding;
    bool congested;
    bool has_layers;
    uint8_t layer;
    uint8_t temporal_layer;
};

/* The control core lists the streams, its own first, and the worker fills in the rest. */
struct peer_report {
    struct th_peer *peer;
    struct th_routes *routes;
    struct th_downlink downlink;
    struct th_unknown_ssrcs unknown;
    struct stream_row *rows;
    size_t count;
};

void th_tables_peer_counts(const struct th_peer *peer, struct th_peer_counts *counts)
{
    *counts = (struct th_peer_counts){
        .rx_packets = th_stat_read(&peer->rx_packets),
        .rx_bytes = th_stat_read(&peer->rx_bytes),
        .tx_packets = th_stat_read(&peer->out->packets),
        .tx_bytes = th_stat_read(&peer->out->bytes),
    };
}

bool th_tables_peer_adaptation(const struct th_peer *peer, struct th_peer_adaptation *shown)
{
    const struct th_adaptation *adaptation = peer->adaptation;
    *shown = (struct th_peer_adaptation){0};
    if (!adaptation)
        return false;
    shown->estimate_bps = th_stat_read(&adaptation->estimate);
    shown->videos_paused = (unsigned)th_stat_read(&adaptation->videos_paused);
    for (unsigned layer = 0; layer <= TH_LAYER_MAX; layer++)
        shown->videos_by_layer[layer] = (unsigned)th_stat_read(&adaptation->videos_by_layer[layer]);
    return true;
}

/* A merged group has one row, which its first stream stands for. */
static void list_stream(void *context, struct th_stream *stream)
{
    struct peer_report *report = context;
    const struct th_leg *leg = th_leg_find(stream, report->peer);
    if (stream->peer != report->peer &&
        (!leg ||
         th_room_stream(report->routes, report->peer->room, th_leg_ssrc(stream, leg)) != stream))
        return;
    if (report->rows)
        report->rows[report->count].stream = stream;
    report->count++;
}

static void list_streams(const struct th_tables *tables, struct peer_report *report)
{
    const struct th_peer_spec *spec = th_control_peer_of(report->peer)->spec;
    report->count = 0;
    for (uint32_t i = 0; i < spec->stream_count; i++)
        list_stream(report, report->peer->streams[i]);
    th_each_subscribed(tables, report->peer, spec, NULL, list_stream, report);
}

static void fill_subscription(struct stream_row *row, const struct th_peer *peer, uint64_t now)
{
    const struct th_stream *stream = row->stream;
    const struct th_leg *leg = th_leg_find(stream, peer);
    TH_EACH_LAYER (layer, row->stream) {
        const struct th_leg *other = th_leg_find(layer, peer);
        const struct th_selector *selector = other ? th_leg_selector(other) : NULL;
        row->congested |= selector && selector->share.stream && selector->share.paused;
    }
    const struct th_selector *selector = th_leg_selector(leg);
    if (selector && selector->merged && selector->source) {
        stream = selector->source;
        leg = th_leg_find(stream, peer);
    }
    row->forwarding = !leg->hold;
    row->has_layers =
        row->forwarding && selector && stream->setup.frames && th_leg_reads_descriptors(leg);
    if (!row->has_layers)
        return;
    struct th_decode_target top = th_layer_meter_top(&stream->setup.frames->meter, now);
    row->layer = stream->setup.spec->simulcast.layer
                     ?: RTE_MIN(top.spatial, selector->filter.current.spatial);
    row->temporal_layer = RTE_MIN(top.temporal, selector->filter.current.temporal);
}

static void fill(struct th_worker *worker, void *argument)
{
    struct peer_report *report = argument;
    report->downlink = report->peer->downlink;
    report->unknown = report->peer->unknown;
    for (struct stream_row *row = report->rows; row < report->rows + report->count; row++) {
        const struct th_stream *stream = row->stream;
        if (stream->peer != report->peer)
            fill_subscription(row, report->peer, worker->runtime.now);
        uint64_t used = th_mark_load(stream->mark);
        row->roc = used ? (uint32_t)((used - 1) >> 16) : stream->setup.spec->roc;
        row->jitter16 = stream->reception.jitter16;
        row->fraction_lost = stream->fraction_lost;
        row->rank = stream->setup.speaker ? stream->setup.speaker->rank : TH_UNRANKED;
        row->heard = stream->reception.received != 0;
    }
}

static json_t *quality(uint8_t fraction_lost, double jitter_ms)
{
    return json_pack("{sfsf}", "loss", fraction_lost / 256.0, "jitter_ms", jitter_ms);
}

/* Names the subscription's settings that lack what they need on either peer. */
static void add_no_effect(json_t *item, const struct th_stream *stream, const struct th_leg *leg)
{
    if (!leg->extra)
        return;
    const struct th_subscription_options *options = leg->extra->options;
    json_t *names = json_array();
    const struct th_peer *publisher = stream->peer;
    bool reads_layers =
        th_leg_reads_descriptors(leg) &&
        (publisher->ids.dependency || (stream->setup.spec->codec && !publisher->is_double));
    bool is_simulcast =
        stream->setup.next_layer && (!leg->out->peer->is_relay || th_leg_merger(leg));
    if (options->max_layer != TH_LAYER_MAX && !is_simulcast &&
        !(reads_layers && leg->out->adaptation))
        json_array_append_new(names, json_string("max_layer"));
    if (options->max_temporal_layer != TH_LAYER_MAX && !publisher->ids.frame_marking &&
        !reads_layers)
        json_array_append_new(names, json_string("max_temporal_layer"));
    if (options->mid[0] &&
        (!leg->out->peer->ids.mid || !(publisher->extmap || leg->out->adaptation)))
        json_array_append_new(names, json_string("mid"));
    if (options->priority && !(leg->out->adaptation && th_stream_spec_is_video(stream->setup.spec)))
        json_array_append_new(names, json_string("priority"));
    if (json_array_size(names))
        json_object_set(item, "no_effect", names);
    json_decref(names);
}

static json_t *subscription_json(const struct stream_row *row, const struct th_peer *peer)
{
    const struct th_leg *leg = th_leg_find(row->stream, peer);
    json_t *item = json_pack("{sIsb}", "ssrc", (json_int_t)th_leg_ssrc(row->stream, leg),
                             "forwarding", row->forwarding);
    if (row->has_layers) {
        json_object_set_new(item, "layer", json_integer(row->layer));
        json_object_set_new(item, "temporal_layer", json_integer(row->temporal_layer));
    }
    if (row->congested)
        json_object_set_new(item, "congested", json_true());
    add_no_effect(item, row->stream, leg);
    return item;
}

/* The uplink's figures are those of its worst stream. */
static void add_streams(json_t *json, const struct peer_report *report)
{
    json_t *streams = json_array();
    json_t *subscriptions = json_array();
    bool heard = false;
    uint8_t fraction_lost = 0;
    double jitter_ms = 0;
    for (const struct stream_row *row = report->rows; row < report->rows + report->count; row++) {
        const struct th_stream *stream = row->stream;
        if (stream->peer != report->peer) {
            json_array_append_new(subscriptions, subscription_json(row, report->peer));
            continue;
        }
        json_t *item = json_pack("{sI}", "ssrc", (json_int_t)stream->ssrc);
        json_object_set_new(item, "roc", json_integer(row->roc));
        if (stream->setup.spec->learned)
            json_object_set_new(item, "learned", json_true());
        if (row->rank != TH_UNRANKED)
            json_object_set_new(item, "rank", json_integer(row->rank));
        json_array_append_new(streams, item);
        heard |= row->heard;
        fraction_lost = RTE_MAX(fraction_lost, row->fraction_lost);
        if (stream->setup.spec->clock_rate)
            jitter_ms = RTE_MAX(jitter_ms, row->jitter16 / 16e-3 / stream->setup.spec->clock_rate);
    }
    if (heard)
        json_object_set_new(json, "uplink", quality(fraction_lost, jitter_ms));
    json_object_set_new(json, "streams", streams);
    json_object_set_new(json, "subscriptions", subscriptions);
}

static json_t *describe(const struct peer_report *report)
{
    const struct th_downlink *downlink = &report->downlink;
    struct th_peer_counts counts;
    th_tables_peer_counts(report->peer, &counts);
    json_t *json =
        json_pack("{sIsIsIsI}", "rx_packets", (json_int_t)counts.rx_packets, "rx_bytes",
                  (json_int_t)counts.rx_bytes, "tx_packets", (json_int_t)counts.tx_packets,
                  "tx_bytes", (json_int_t)counts.tx_bytes);
    struct th_peer_adaptation adaptation;
    if (th_tables_peer_adaptation(report->peer, &adaptation) && adaptation.estimate_bps)
        json_object_set_new(json, "estimate_bps",
                            json_integer((json_int_t)adaptation.estimate_bps));
    if (downlink->rtt)
        json_object_set_new(json, "rtt_ms", json_real(downlink->rtt / 1e3));
    if (downlink->reported)
        json_object_set_new(json, "downlink",
                            quality(downlink->fraction_lost, downlink->jitter_us / 1e3));
    if (downlink->has_rate)
        json_object_set_new(json, "transport_feedback",
                            json_pack("{sIsf}", "received_bps", (json_int_t)downlink->received_bps,
                                      "loss", (double)downlink->feedback_loss));
    add_streams(json, report);
    json_t *unknown = report->unknown.count ? json_array() : NULL;
    for (unsigned i = 0; i < report->unknown.count; i++)
        json_array_append_new(unknown, json_integer(report->unknown.ssrcs[i]));
    if (unknown)
        json_object_set_new(json, "unknown_ssrcs", unknown);
    return json;
}

json_t *th_tables_peer_report(struct th_tables *tables, struct th_peer *peer)
{
    struct peer_report report = {.peer = peer, .routes = tables->datapath->routes};
    list_streams(tables, &report);
    report.rows = calloc(report.count + 1, sizeof(*report.rows));
    if (!report.rows)
        return NULL;
    list_streams(tables, &report);
    json_t *json =
        th_tables_call(tables, peer->room, fill, &report, NULL) == 0 ? describe(&report) : NULL;
    free(report.rows);
    return json;
}
