/*
 * An endpoint's frame marking, and its merging of layers with their RTCP. The first byte chooses
 * the codec. Each step is an action, a signed change of a layer's index, 10 ms to wait, and a
 * packet.
 */
#include "endpoint/video/merge.h"

#include <stdlib.h>

#include "endpoint/video/marking.h"
#include "endpoint/video/merge_rtcp.h"
#include "fuzz.h"
#include "rtp/extension.h"

#define LAYERS 3
#define FIRST_SSRC 17

enum action {
    LAYER = 3,
    NUMBERED = 1 << 2,
    AFRESH = 1 << 3,
    FROM_PROGRAM = 1 << 4,
};

struct call {
    struct th_endpoint_options options;
    struct th_hop hop;
    struct th_inbound streams[LAYERS];
    struct th_marking marking;
    uint64_t offered;
    uint8_t packet[TH_PACKET_MAX];
};

static void set_up(struct call *call, uint8_t codec)
{
    struct th_endpoint_options *options = &call->options;
    options->frame_marking_id = 2;
    options->dependency_id = 4;
    memset(options->codecs, codec % (TH_CODEC_AV1 + 1), sizeof(options->codecs));
    options->group_count = 1;
    options->groups[0].ssrc = FIRST_SSRC;
    options->groups[0].count = options->stream_count = LAYERS;
    for (uint8_t i = 0; i < LAYERS; i++) {
        options->streams[i] = (struct th_stream_options){
            .ssrc = FIRST_SSRC + i, .clock_rate = 90000, .group = options->groups, .layer = i};
        options->groups[0].layers[i] = call->streams[i].source.ssrc = FIRST_SSRC + i;
        call->streams[i].options = &options->streams[i];
    }
    call->hop.options = options;
    call->hop.now = 1;
    call->hop.counters.reported[TH_NO_DESTINATION] = true;
    REQUIRE(th_merge_start(&call->hop));
}

/* Marking changes nothing but the extension block. */
static void mark(struct call *call, struct bytes plain, size_t header_len)
{
    size_t len = plain.len;
    size_t marked_len = header_len;
    th_marking_add(&call->options, &call->marking, call->packet, &len, &marked_len);
    size_t parsed = 0;
    REQUIRE(th_rtp_parse(call->packet, len, &parsed) == TH_OK && parsed == marked_len);
    REQUIRE(th_elements_valid(call->packet, parsed) && len - parsed == plain.len - header_len);
    REQUIRE(memcmp(call->packet + parsed, plain.data + header_len, len - parsed) == 0);
    REQUIRE(memcmp(call->packet + 1, plain.data + 1, th_rtp_csrc_end(plain.data) - 1) == 0);
}

/* Every packet is delivered or dropped, once. */
static void merge(struct call *call, uint8_t action, int8_t step, struct bytes plain)
{
    struct th_inbound *stream = &call->streams[(action & LAYER) % LAYERS];
    uint64_t index = (stream->seen.next ? stream->seen.next : 1000) + step;
    if (th_replay_check(&stream->seen, index) != TH_OK)
        return;
    th_replay_commit(&stream->seen, index);
    th_gaps_packet(&stream->gaps, index, call->hop.now);
    stream->delivering &= !(action & AFRESH);
    struct th_layer_packet packet = {.rtp = exact_copy(plain), .len = plain.len, .index = index};
    th_merge_rtp(&call->hop, stream, &packet,
                 action & NUMBERED ? th_rtp_seq(plain.data) : TH_NO_NUMBER);
    free(packet.rtp);
    const uint64_t *drops = call->hop.counters.drops;
    REQUIRE(drops[TH_NOT_MERGED] <= ++call->offered);
    REQUIRE(drops[TH_NO_DESTINATION] + drops[TH_NOT_MERGED] == call->offered);
}

static void take(struct call *call, struct bytes step)
{
    uint8_t action = take8(&step);
    int8_t index_step = (int8_t)take8(&step);
    call->hop.now += UINT64_C(10000) * take8(&step);
    size_t header_len = 0;
    memcpy(call->packet, step.data, step.len);
    if (th_rtcp_valid(step.data, step.len)) {
        size_t len =
            (action & FROM_PROGRAM ? th_merge_rtcp_from_program
                                   : th_merge_rtcp_from_relay)(&call->hop, call->packet, step.len);
        REQUIRE(len == 0 || th_rtcp_valid(call->packet, len));
    } else if (th_rtp_parse(step.data, step.len, &header_len) == TH_OK &&
               th_elements_valid(step.data, header_len)) {
        if (action & FROM_PROGRAM)
            mark(call, step, header_len);
        else
            merge(call, action, index_step, step);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
    struct bytes input = {data, len};
    struct call *call = calloc(1, sizeof(*call));
    REQUIRE(call && len <= TH_PACKET_MAX);
    set_up(call, take8(&input));
    for (struct bytes step; take_step(&input, &step);)
        take(call, step);
    th_merge_clear(&call->hop);
    free(call);
    return 0;
}
