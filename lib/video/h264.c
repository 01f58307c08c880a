/* H.264 in the single NAL unit and non-interleaved modes (RFC 6184 5.6 to 5.8). It has no layers.
 */
#include "video/payload.h"

enum {
    IDR = 5,
    SPS = 7,
    LAST_SINGLE = 23,
    STAP_A = 24,
    FU_A = 28
};
enum {
    FORBIDDEN = 0x80,
    TYPE = 0x1f,
    FIRST_FRAGMENT = 0x80
};

/* `unit` starts with the byte that has its type. H.264 7.3.3: macroblock 0 is coded as one set bit.
 */
static bool can_start_keyframe(const uint8_t *unit, size_t len)
{
    uint8_t type = unit[0] & TYPE;
    return type == SPS || (type == IDR && len > 1 && (unit[1] & 0x80));
}

static bool read_aggregate(const uint8_t *p, size_t len, bool *can_start)
{
    size_t at = 1;
    do {
        if (len - at < 2)
            return false;
        size_t unit_len = th_load16(p + at);
        at += 2;
        if (unit_len == 0 || unit_len > len - at)
            return false;
        *can_start |= can_start_keyframe(p + at, unit_len);
        at += unit_len;
    } while (at < len);
    return true;
}

bool th_h264_read(struct th_h264_reader *reader, const struct th_video_payload *payload,
                  uint32_t timestamp, struct th_frame_info *info)
{
    const uint8_t *p = payload->data;
    uint8_t type = p[0] & TYPE;
    bool can_start = false, continues = false;
    if ((p[0] & FORBIDDEN) || type == 0)
        return false;
    if (type <= LAST_SINGLE) {
        can_start = can_start_keyframe(p, payload->len);
    } else if (type == FU_A && payload->len >= 2) {
        continues = !(p[1] & FIRST_FRAGMENT);
        can_start = !continues && can_start_keyframe(p + 1, payload->len - 1);
    } else if (type != STAP_A || !read_aggregate(p, payload->len, &can_start)) {
        return false;
    }

    /* A receiver that started at the IDR slice would miss the SPS before it. */
    bool has_started = reader->key_position && reader->key_timestamp == timestamp &&
                       reader->key_position < payload->position;
    info->keyframe = can_start && !has_started;
    if (info->keyframe)
        *reader = (struct th_h264_reader){payload->position, timestamp};
    info->start = info->keyframe || (payload->opens_picture && !continues);
    info->end = payload->marker;
    return true;
}
