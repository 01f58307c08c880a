/* The VP8 payload descriptor (RFC 7741 4.2). */
#include "video/payload.h"

enum {
    EXTENDED = 0x80,
    STARTS_PARTITION = 0x10,
    PARTITION = 0x07
};
enum {
    HAS_PICTURE_ID = 0x80,
    HAS_TL0_INDEX = 0x40,
    HAS_TID = 0x20,
    HAS_KEY_INDEX = 0x10
};
enum {
    LAYER_SYNC = 0x20
};

/* RFC 6386 9.1: the frame tag has a clear first bit, and a start code follows its three bytes. */
static bool is_keyframe(const uint8_t *frame, size_t len)
{
    return len >= 6 && !(frame[0] & 1) && memcmp(frame + 3, "\x9d\x01\x2a", 3) == 0;
}

bool th_vp8_read(const struct th_video_payload *payload, struct th_frame_info *info,
                 struct th_frame_ids *ids)
{
    const uint8_t *p = payload->data;
    size_t at = 1;
    uint8_t fields = 0;
    if (p[0] & EXTENDED) {
        if (at == payload->len)
            return false;
        fields = p[at++];
    }
    ids->closes_gaps = true;
    if ((fields & HAS_PICTURE_ID) && !th_picture_id_read(payload, &at, ids))
        return false;
    if ((fields & HAS_TL0_INDEX) && !th_tl0_index_read(payload, &at, ids))
        return false;
    size_t layer_at = at;
    if (fields & (HAS_TID | HAS_KEY_INDEX))
        at++;
    if (at >= payload->len)
        return false;
    if (fields & HAS_TID) {
        info->temporal = p[layer_at] >> 6;
        info->sync = p[layer_at] & LAYER_SYNC;
    }
    info->start = (p[0] & (STARTS_PARTITION | PARTITION)) == STARTS_PARTITION;
    info->end = payload->marker;
    info->keyframe = info->start && is_keyframe(p + at, payload->len - at);
    return true;
}
