/*
 * Video packets through the reader, the meter, the filter and the splice. The first byte has the
 * codec (3 bits) and whether to read the Dependency Descriptor and frame marking. Each step has a
 * byte with the wanted layers (5 bits), a switch and its sender reports, a byte of time, and a
 * packet.
 */
#include <stdlib.h>

#include "fuzz.h"
#include "video/filter.h"
#include "video/meter.h"
#include "video/reader.h"
#include "video/splice.h"

enum {
    READS_DEPENDENCY = 0x08,
    READS_MARKING = 0x10
};
enum {
    SWITCHES = 0x20,
    HAS_REPORTS = 0x40,
    IS_LATE = 0x80
};

struct stream {
    struct th_frame_sources sources;
    struct th_frame_reader reader;
    struct th_layer_meter meter;
    struct th_layer_filter filter;
    struct th_splice splice;
    uint64_t now;
    uint32_t timestamp;
};

static void check_info(const struct th_frame_info *info)
{
    if (!info->known) {
        REQUIRE(!info->start && !info->end && !info->keyframe && !info->sync && !info->spatial &&
                !info->temporal && !info->needed_by && !info->switch_to && !info->top_spatial);
        return;
    }
    REQUIRE(info->spatial <= info->top_spatial && info->top_spatial < TH_SPATIAL_LAYERS);
    REQUIRE(info->temporal < TH_TEMPORAL_LAYERS && (info->start || !info->keyframe));
    REQUIRE((info->needed_by >> info->spatial & 1) && info->needed_by >> TH_SPATIAL_LAYERS == 0);
}

static void apply(const struct stream *stream, struct th_rewrite rewrite, uint8_t *rtp,
                  size_t header_len, const struct th_frame_ids *ids)
{
    th_rewrite_header(&rewrite, rtp, header_len, stream->sources.dependency_id);
    th_rewrite_payload(&rewrite, ids, rtp + header_len);
}

/* Read again, the packet has the shifted counters, and the opposite shift gives its bytes back. */
static void check_rewrite(const struct stream *stream, struct th_rewrite rewrite, struct bytes rtp,
                          size_t header_len, const struct th_frame_ids *ids)
{
    uint8_t *copy = exact_copy(rtp);
    apply(stream, rewrite, copy, header_len, ids);
    struct th_frame_info info;
    struct th_frame_ids shifted;
    th_frame_read(&(struct th_frame_reader){0}, stream->sources, copy, header_len,
                  rtp.len - header_len, &info, &shifted);
    REQUIRE(shifted.timestamp == ids->timestamp + rewrite.timestamp);
    REQUIRE(shifted.picture_id_bits == ids->picture_id_bits && shifted.tl0_at == ids->tl0_at);
    REQUIRE(shifted.picture_id ==
            ((ids->picture_id + rewrite.picture_id) & ((1 << ids->picture_id_bits) - 1)));
    apply(stream,
          (struct th_rewrite){-rewrite.timestamp, -rewrite.picture_id, -rewrite.frame_number,
                              -rewrite.tl0_index},
          copy, header_len, &shifted);
    REQUIRE(memcmp(copy, rtp.data, rtp.len) == 0);
    free(copy);
}

static void take_packet(struct stream *stream, uint8_t flags, struct bytes rtp, size_t header_len)
{
    struct th_frame_info info;
    struct th_frame_ids ids;
    th_frame_read(&stream->reader, stream->sources, rtp.data, header_len, rtp.len - header_len,
                  &info, &ids);
    check_info(&info);
    bool in_order = !(flags & IS_LATE);
    bool starts_picture = in_order && ids.timestamp != stream->timestamp;
    stream->timestamp = ids.timestamp;

    struct th_layer_filter *filter = &stream->filter;
    filter->wanted = (struct th_decode_target){flags >> 3 & 3, flags & 7};
    th_layer_meter_add(&stream->meter, &info, starts_picture, rtp.len, stream->now);
    struct th_decode_target top = th_layer_meter_top(&stream->meter, stream->now);
    REQUIRE(filter->wanted.spatial <= top.spatial ||
            th_layer_meter_rate(&stream->meter, filter->wanted, stream->now) == 0);
    th_layer_meter_rate(&stream->meter, top, stream->now);

    bool passes = th_layer_filter_passes(filter, &info, in_order, starts_picture);
    REQUIRE(filter->current.spatial < TH_SPATIAL_LAYERS && (passes || info.known));
    if (info.keyframe && in_order && !info.from_marking)
        REQUIRE(th_decode_target_bit(filter->current) == th_decode_target_bit(filter->wanted));
    if (!passes) {
        th_splice_skip(&stream->splice, &ids);
        return;
    }

    struct th_splice before = stream->splice;
    if (flags & SWITCHES) {
        uint64_t ntp = flags & HAS_REPORTS ? th_load64(rtp.data + 4) : 0;
        th_splice_switch(&stream->splice, &ids, info.keyframe,
                         (struct th_source_clock){stream->now, 0},
                         (struct th_source_clock){ntp, ids.timestamp}, 90000, stream->now);
    }
    struct th_rewrite rewrite;
    if (!th_splice_next(&stream->splice, &ids, stream->now, &rewrite)) {
        REQUIRE(ids.closes_gaps && !(flags & SWITCHES));
        return;
    }
    if ((flags & SWITCHES) && before.started)
        REQUIRE((int32_t)(ids.timestamp + rewrite.timestamp - before.timestamp) > 0);
    check_rewrite(stream, rewrite, rtp, header_len, &ids);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
    struct bytes input = {data, len}, step;
    uint8_t first = take8(&input);
    struct stream stream = {
        .sources = {first & READS_DEPENDENCY ? 13 : 0, first & READS_MARKING ? 2 : 0, first & 7}};
    while (take_step(&input, &step)) {
        uint8_t flags = take8(&step);
        uint64_t wait = take8(&step);
        stream.now += wait * wait * wait;
        uint8_t *rtp = exact_copy(step);
        size_t header_len = 0;
        if (th_rtp_parse(rtp, step.len, &header_len) == TH_OK && th_elements_valid(rtp, header_len))
            take_packet(&stream, flags, (struct bytes){rtp, step.len}, header_len);
        free(rtp);
    }
    return 0;
}
