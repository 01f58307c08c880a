/* What a worker knows of a peer, for the API. */
#include <stdlib.h>

#include "control/tables/context.h"
#include "control/tables/legs.h"
#include "control/tables/tables.h"

struct stream_row {
    const struct th_stream *stream;
    uint32_t roc;
    uint32_t jitter16;
    uint8_t fraction_lost;
    uint8_t rank;
    bool heard;
    bool forwarding;
};

/* The control core lists the streams, its own first, and the worker fills in the rest. */
struct peer_report {
    struct th_peer *peer;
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
        .tx_packets = th_stat_read(&peer->tx_packets),
        .tx_bytes = th_stat_read(&peer->tx_bytes),
    };
}

static void list_stream(void *context, struct th_stream *stream)
{
    struct peer_report *report = context;
    if (stream->peer != report->peer && !th_leg_find(stream, report->peer))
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

static void fill(struct th_worker *worker, void *argument)
{
    (void)worker;
    struct peer_report *report = argument;
    report->downlink = report->peer->downlink;
    report->unknown = report->peer->unknown;
    for (struct stream_row *row = report->rows; row < report->rows + report->count; row++) {
        const struct th_stream *stream = row->stream;
        const struct th_leg *leg = th_leg_find(stream, report->peer);
        uint64_t used = th_mark_load(stream->mark);
        row->roc = used ? (uint32_t)((used - 1) >> 16) : stream->setup.spec->roc;
        row->jitter16 = stream->reception.jitter16;
        row->fraction_lost = stream->fraction_lost;
        row->rank = stream->setup.speaker ? stream->setup.speaker->rank : TH_UNRANKED;
        row->heard = stream->reception.received != 0;
        row->forwarding = leg && !leg->hold;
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
    if (options->max_layer != TH_LAYER_MAX && (!stream->setup.next_layer || leg->peer->is_relay))
        json_array_append_new(names, json_string("max_layer"));
    if (options->max_temporal_layer != TH_LAYER_MAX && !stream->peer->ids.frame_marking)
        json_array_append_new(names, json_string("max_temporal_layer"));
    if (options->mid[0] && (!leg->peer->ids.mid || !stream->peer->extmap))
        json_array_append_new(names, json_string("mid"));
    if (json_array_size(names))
        json_object_set(item, "no_effect", names);
    json_decref(names);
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
        json_t *item = json_pack("{sI}", "ssrc", (json_int_t)stream->ssrc);
        if (stream->peer != report->peer) {
            json_object_set_new(item, "forwarding", json_boolean(row->forwarding));
            add_no_effect(item, stream, th_leg_find(stream, report->peer));
            json_array_append_new(subscriptions, item);
            continue;
        }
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
    struct peer_report report = {.peer = peer};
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
