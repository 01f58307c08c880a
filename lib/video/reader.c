#include "video/reader.h"

#include "rtp/elements.h"

/* Four times the packets that the relay's history, or a sender's, holds for retransmission. */
#define MAX_LATENESS 4096
#define ALL_SPATIAL ((1u << TH_SPATIAL_LAYERS) - 1)

/* Positions start above 65,535, so that 0 is before them all. */
static uint64_t position_of(struct th_frame_reader *reader, uint16_t seq)
{
    if (reader->newest == 0)
        reader->newest = 0x10000u + seq;
    uint16_t behind = (uint16_t)(reader->newest - seq);
    if (behind <= MAX_LATENESS)
        return reader->newest - behind;
    reader->newest += 0x10000u - behind;
    return reader->newest;
}

static bool opens_picture(struct th_frame_reader *reader, uint64_t position, uint32_t timestamp)
{
    if (position == reader->newest &&
        (timestamp != reader->picture_timestamp || reader->picture_position == 0)) {
        reader->picture_timestamp = timestamp;
        reader->picture_position = position;
    }
    return position == reader->picture_position;
}

/* The layer id means something else in each codec, so a whole picture counts as one frame. */
static bool read_marking(struct th_frame_reader *reader, const struct th_element *element,
                         bool marker, struct th_frame_info *info)
{
    struct th_frame_marking marking;
    if (!th_frame_marking_read(element, &marking))
        return false;
    uint16_t depth = 256 - marking.layer_id;
    if (depth > reader->lowest_marked)
        reader->lowest_marked = depth;
    info->start = marking.start;
    info->end = marking.end && marker;
    info->keyframe = marking.start && marking.independent && depth == reader->lowest_marked;
    info->sync = marking.base_sync;
    info->temporal = marking.temporal_id;
    info->switch_to = marking.temporal_id == 0 ? UINT32_MAX : 0;
    info->from_marking = true;
    return true;
}

static bool read_payload(struct th_frame_reader *reader, enum th_codec codec,
                         const struct th_video_payload *payload, struct th_frame_info *info,
                         struct th_frame_ids *ids)
{
    switch (codec) {
    case TH_CODEC_VP8:
        return th_vp8_read(payload, info, ids);
    case TH_CODEC_VP9:
        return th_vp9_read(&reader->vp9, payload, info, ids);
    case TH_CODEC_H264:
        return th_h264_read(&reader->h264, payload, ids->timestamp, info);
    case TH_CODEC_AV1:
        return th_av1_read(payload, info);
    default:
        return false;
    }
}

/* A frame is needed in its own layer, and the layers above the top need what the top does. */
static void complete(struct th_frame_info *info)
{
    if (info->top_spatial < info->spatial)
        info->top_spatial = info->spatial;
    unsigned needed_by = info->needed_by | 1u << info->spatial;
    if (needed_by >> info->top_spatial & 1)
        needed_by |= ALL_SPATIAL << info->top_spatial;
    info->needed_by = needed_by & ALL_SPATIAL;
    info->known = true;
}

void th_frame_read(struct th_frame_reader *reader, struct th_frame_sources sources,
                   const uint8_t *rtp, size_t header_len, size_t payload_len,
                   struct th_frame_info *info, struct th_frame_ids *ids)
{
    *info = (struct th_frame_info){0};
    *ids = (struct th_frame_ids){.timestamp = th_rtp_timestamp(rtp)};
    struct th_video_payload payload = {
        .data = rtp + header_len,
        .len = payload_len,
        .position = position_of(reader, th_rtp_seq(rtp)),
        .marker = rtp[1] & TH_RTP_MARKER,
    };
    /* Under a double suite the count is encrypted, so a bad one does not rule the extensions out.
     */
    bool is_readable =
        !(rtp[0] & TH_RTP_PADDING) || th_rtp_strip_padding(payload.data, &payload.len);
    if (payload.len == 0)
        return;
    payload.opens_picture = opens_picture(reader, payload.position, ids->timestamp);

    struct th_frame_info from_payload = {0};
    bool payload_tells =
        is_readable && read_payload(reader, sources.codec, &payload, &from_payload, ids);

    struct th_element element;
    bool known = false;
    if (sources.dependency_id &&
        th_element_find(rtp, header_len, sources.dependency_id, &element)) {
        ids->has_frame_number = element.len >= TH_DEPENDENCY_MIN_LEN;
        ids->frame_number = ids->has_frame_number ? th_load16(element.data + 1) : 0;
        known = th_dependency_read(&reader->dependency, &element, payload.position, info);
    }
    if (!known && sources.frame_marking_id &&
        th_element_find(rtp, header_len, sources.frame_marking_id, &element))
        known = read_marking(reader, &element, payload.marker, info);
    if (!known && payload_tells)
        *info = from_payload;
    if (known || payload_tells)
        complete(info);
}
