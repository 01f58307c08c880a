#include "control/config/stream_spec.h"

#include <stdio.h>
#include <stdlib.h>

#define PT_MAX 127
#define FEEDBACK_ITEMS_MAX 16
#define SSRCS_PER_STREAM 3 /* media, RTX and FEC */

static uint8_t check_payload_type(struct th_value value, uint32_t type)
{
    if (type >= 64 && type <= 95)
        th_value_fail(value, "payload types 64 to 95 cannot be told from RTCP (RFC 5761 4)");
    return (uint8_t)type;
}

static uint8_t read_payload_type(struct th_value value)
{
    return check_payload_type(value, th_value_number(value, 0, PT_MAX, 0));
}

/* Keeps the map sorted by `from`, so that equal maps have equal bytes. */
static void add_pair(struct th_pt_map *map, struct th_value pair, bool one_to_one)
{
    uint8_t from = check_payload_type(pair, th_value_key_number(pair, 0, PT_MAX));
    uint8_t to = read_payload_type(th_value_required(pair.parent, pair.key));
    for (unsigned i = 0; i < map->count; i++) {
        if (map->pairs[i].from == from)
            th_value_fail(pair, "payload type %u is mapped twice", from);
        if (one_to_one && map->pairs[i].to == to)
            th_value_fail(pair, "RTX payload type %u stands for two media types", to);
    }
    unsigned at = map->count++;
    for (; at > 0 && map->pairs[at - 1].from > from; at--)
        map->pairs[at] = map->pairs[at - 1];
    map->pairs[at].from = from;
    map->pairs[at].to = to;
}

static void read_pt_map(struct th_pt_map *map, struct th_value value, bool one_to_one)
{
    if (!th_value_object(value, NULL))
        return;
    if (json_object_size(value.json) > TH_PT_PAIRS_MAX) {
        th_value_over_limit(value, TH_PT_PAIRS_MAX);
        return;
    }
    const char *key;
    json_t *member;
    json_object_foreach ((json_t *)value.json, key, member)
        add_pair(map, th_value_member(&value, key), one_to_one);
}

static void read_rtx(struct th_rtx_spec *rtx, struct th_value value)
{
    if (!th_value_object(value, TH_NAMES("ssrc", "payload_types")))
        return;
    rtx->present = true;
    rtx->ssrc = th_value_ssrc(th_value_required(&value, "ssrc"));
    struct th_value types = th_value_required(&value, "payload_types");
    read_pt_map(&rtx->payload_types, types, true);
    if (rtx->payload_types.count == 0)
        th_value_fail(types, "must map at least one media payload type to its RTX type");
}

static void read_fec(struct th_fec_spec *fec, struct th_value value, bool has_block)
{
    if (!th_value_object(value, TH_NAMES("ssrc", "payload_type", has_block ? "block" : NULL)))
        return;
    fec->present = true;
    fec->ssrc = th_value_ssrc(th_value_required(&value, "ssrc"));
    fec->payload_type = read_payload_type(th_value_required(&value, "payload_type"));
    fec->block = (uint8_t)th_value_number(th_value_member(&value, "block"), 1, TH_FEC_BLOCK_MAX,
                                          TH_FEC_BLOCK_DEFAULT);
}

static void read_simulcast(struct th_stream_spec *spec, struct th_value value)
{
    if (!th_value_object(value, TH_NAMES("group", "layer", "merged_ssrc")))
        return;
    spec->simulcast.present = true;
    spec->simulcast.group =
        (uint16_t)th_value_number(th_value_member(&value, "group"), 0, UINT16_MAX, 0);
    spec->simulcast.layer = th_value_layer(th_value_required(&value, "layer"));
    struct th_value merged_ssrc = th_value_member(&value, "merged_ssrc");
    spec->simulcast.mergeable = th_value_present(merged_ssrc);
    spec->simulcast.merged_ssrc = th_value_ssrc(merged_ssrc);
}

uint8_t th_value_feedback(struct th_value list, uint8_t fallback)
{
    unsigned kinds = th_value_present(list) ? 0 : fallback;
    for (size_t i = 0, count = th_value_list(list, FEEDBACK_ITEMS_MAX); i < count; i++)
        kinds |= 1U << th_value_choice(th_value_item(&list, i), TH_FEEDBACK_NAMES, 0);
    return (uint8_t)kinds;
}

void th_stream_spec_read(struct th_stream_spec *spec, struct th_value value, uint8_t peer_feedback)
{
    static const uint32_t clock_rates[] = {[TH_KIND_AUDIO] = 48000, [TH_KIND_VIDEO] = 90000};
    if (!th_value_object(value, TH_NAMES("ssrc", "roc", "kind", "clock_rate", "source", "nack",
                                         "feedback", "simulcast", "rtx", "fec", "codec")))
        return;
    spec->ssrc = th_value_ssrc(th_value_required(&value, "ssrc"));
    spec->roc = th_value_number(th_value_member(&value, "roc"), 0, UINT32_MAX, 0);
    spec->kind = (uint8_t)(1 + th_value_choice(th_value_member(&value, "kind"), TH_KIND_NAMES, -1));
    spec->codec =
        (uint8_t)(1 + th_value_choice(th_value_member(&value, "codec"), TH_CODEC_NAMES, -1));
    spec->clock_rate = th_value_number(th_value_member(&value, "clock_rate"), 1, UINT32_MAX,
                                       clock_rates[spec->kind]);
    spec->source = (uint16_t)th_value_number(th_value_member(&value, "source"), 0, UINT16_MAX, 0);
    spec->feedback = th_value_feedback(th_value_member(&value, "feedback"), peer_feedback);
    read_simulcast(spec, th_value_member(&value, "simulcast"));
    read_rtx(&spec->rtx, th_value_member(&value, "rtx"));
    read_fec(&spec->fec, th_value_member(&value, "fec"), false);
    spec->nack = th_value_bool(th_value_member(&value, "nack"),
                               spec->kind == TH_KIND_VIDEO || spec->rtx.present);
}

static void read_mid(char mid[TH_MID_MAX + 1], struct th_value value)
{
    /* Most MIDs are "0" or "1", which YAML reads as numbers. */
    if (json_is_integer(value.json)) {
        snprintf(mid, TH_MID_MAX + 1, "%u", th_value_number(value, 0, UINT32_MAX, 0));
        return;
    }
    const char *text = th_value_text(value, TH_MID_MAX);
    if (text)
        memcpy(mid, text, strlen(text) + 1);
}

static struct th_subscription_options *read_options(struct th_value value)
{
    struct th_subscription_options options;
    memset(&options, 0, sizeof(options));
    read_pt_map(&options.payload_types, th_value_member(&value, "payload_types"), false);
    read_rtx(&options.rtx, th_value_member(&value, "rtx"));
    read_fec(&options.fec, th_value_member(&value, "fec"), true);
    options.max_layer = th_value_layer(th_value_member(&value, "max_layer"));
    options.max_temporal_layer = th_value_layer(th_value_member(&value, "max_temporal_layer"));
    options.priority =
        (uint8_t)th_value_number(th_value_member(&value, "priority"), 0, UINT8_MAX, 0);
    read_mid(options.mid, th_value_member(&value, "mid"));
    if (!options.payload_types.count && !options.rtx.present && !options.fec.present &&
        options.max_layer == TH_LAYER_MAX && options.max_temporal_layer == TH_LAYER_MAX &&
        !options.priority && !options.mid[0])
        return NULL;
    struct th_subscription_options *copy = malloc(sizeof(options));
    if (!copy) {
        th_value_no_memory(value);
        return NULL;
    }
    return memcpy(copy, &options, sizeof(options));
}

void th_subscription_spec_read(struct th_subscription_spec *spec, struct th_value value,
                               const uint32_t *ssrc)
{
    if (!th_value_object(value,
                         TH_NAMES("ssrc", "payload_types", "marker", "paused", "first_seq", "rtx",
                                  "fec", "max_layer", "max_temporal_layer", "mid", "priority")))
        return;
    if (ssrc) {
        struct th_value given = th_value_member(&value, "ssrc");
        if (th_value_number(given, 0, UINT32_MAX, *ssrc) != *ssrc)
            th_value_fail(given, "differs from the SSRC in the path");
        spec->ssrc = *ssrc;
    } else {
        spec->ssrc = th_value_ssrc(th_value_required(&value, "ssrc"));
    }
    struct th_value first_seq = th_value_member(&value, "first_seq");
    spec->has_first_seq = th_value_present(first_seq);
    spec->first_seq = (uint16_t)th_value_number(first_seq, 0, UINT16_MAX, 0);
    spec->marker = (uint8_t)th_value_choice(th_value_member(&value, "marker"), TH_MARKER_NAMES,
                                            TH_MARKER_KEEP);
    spec->paused = th_value_bool(th_value_member(&value, "paused"), false);
    spec->options = read_options(value);
}

static int compare_numbers(const void *a, const void *b)
{
    uint32_t x = *(const uint32_t *)a;
    uint32_t y = *(const uint32_t *)b;
    return (x > y) - (x < y);
}

/* Sorts `numbers`, and returns one that stands twice, or NULL. */
static const uint32_t *find_repeat(uint32_t *numbers, size_t count)
{
    qsort(numbers, count, sizeof(*numbers), compare_numbers);
    for (size_t i = 1; i < count; i++)
        if (numbers[i] == numbers[i - 1])
            return &numbers[i];
    return NULL;
}

static void refuse_repeated_ssrc(uint32_t *ssrcs, size_t count, struct th_value value)
{
    const uint32_t *repeat = find_repeat(ssrcs, count);
    if (repeat)
        th_value_fail(value, "SSRC %u stands twice; media, RTX and FEC SSRCs must all differ",
                      *repeat);
}

static size_t list_repair_ssrcs(uint32_t *ssrcs, const struct th_rtx_spec *rtx,
                                const struct th_fec_spec *fec)
{
    size_t count = 0;
    if (rtx->present)
        ssrcs[count++] = rtx->ssrc;
    if (fec->present)
        ssrcs[count++] = fec->ssrc;
    return count;
}

/* Returns whether the stream is the first of its group, and has a merged SSRC. */
static bool check_merged_ssrc(const struct th_peer_spec *peer, const struct th_stream_spec *stream,
                              struct th_value value)
{
    const struct th_stream_spec *first = peer->streams;
    while (!first->simulcast.present || first->simulcast.group != stream->simulcast.group)
        first++;
    if (first->simulcast.mergeable != stream->simulcast.mergeable ||
        first->simulcast.merged_ssrc != stream->simulcast.merged_ssrc)
        th_value_fail(value, "the layers of simulcast group %u differ in their merged_ssrc",
                      stream->simulcast.group);
    if (stream->simulcast.mergeable && th_suite_is_double(peer->suite))
        th_value_fail(value, "merged_ssrc needs a single suite, since the inner layer of a double "
                             "one authenticates the SSRC");
    return first == stream && stream->simulcast.mergeable;
}

void th_streams_check(const struct th_peer_spec *peer, struct th_value value)
{
    uint32_t ssrcs[(SSRCS_PER_STREAM + 1) * TH_PUBLISH_MAX];
    uint32_t layers[TH_PUBLISH_MAX];
    size_t ssrc_count = 0;
    size_t layer_count = 0;
    for (uint32_t i = 0; i < peer->stream_count; i++) {
        const struct th_stream_spec *stream = &peer->streams[i];
        ssrcs[ssrc_count++] = stream->ssrc;
        ssrc_count += list_repair_ssrcs(ssrcs + ssrc_count, &stream->rtx, &stream->fec);
        if (!stream->simulcast.present)
            continue;
        layers[layer_count++] = (uint32_t)stream->simulcast.group << 8 | stream->simulcast.layer;
        if (check_merged_ssrc(peer, stream, value))
            ssrcs[ssrc_count++] = stream->simulcast.merged_ssrc;
    }
    refuse_repeated_ssrc(ssrcs, ssrc_count, value);
    const uint32_t *repeat = find_repeat(layers, layer_count);
    if (repeat)
        th_value_fail(value, "simulcast group %u has layer %u twice", *repeat >> 8, *repeat & 0xff);
}

void th_subscriptions_check(const struct th_peer_spec *peer, struct th_value value)
{
    if (peer->subscription_count == 0)
        return;
    uint32_t *ssrcs = malloc(sizeof(*ssrcs) * SSRCS_PER_STREAM * peer->subscription_count);
    if (!ssrcs) {
        th_value_no_memory(value);
        return;
    }
    size_t count = 0;
    for (uint32_t i = 0; i < peer->subscription_count; i++) {
        const struct th_subscription_options *options = peer->subscriptions[i].options;
        ssrcs[count++] = peer->subscriptions[i].ssrc;
        if (options)
            count += list_repair_ssrcs(ssrcs + count, &options->rtx, &options->fec);
    }
    refuse_repeated_ssrc(ssrcs, count, value);
    free(ssrcs);
}

void th_value_pack_spec(struct th_value value, struct th_peer_spec **spec,
                        const struct th_peer_spec *draft)
{
    if (value.check->result)
        return;
    struct th_peer_spec *packed = th_peer_spec_pack(draft);
    if (packed)
        *spec = packed;
    else
        th_value_no_memory(value);
}
