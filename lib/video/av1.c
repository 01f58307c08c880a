/*
 * The aggregation header of the RTP Payload Format for AV1, 4.4. A packet that continues an OBU
 * does not repeat that OBU's layers, so only the Dependency Descriptor can tell them.
 */
#include "video/payload.h"

enum {
    CONTINUES = 0x80,
    STARTS_SEQUENCE = 0x08
};

bool th_av1_read(const struct th_video_payload *payload, struct th_frame_info *info)
{
    uint8_t header = payload->data[0];
    if (payload->len < 2)
        return false;
    info->start = payload->opens_picture && !(header & CONTINUES);
    /* Spatial layers that are coded apart each start a sequence, within one picture. */
    info->keyframe = info->start && (header & STARTS_SEQUENCE);
    info->end = payload->marker;
    return true;
}
