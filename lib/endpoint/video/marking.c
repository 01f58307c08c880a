#include "endpoint/video/marking.h"

#include "rtp/elements.h"

#define ELEMENTS_MAX 32 /* as many as a peer can declare */
#define BLOCK_MAX (4 + (ELEMENTS_MAX + 1) * (2 + UINT8_MAX) + 3)

/* VP8's N bit (RFC 7741 4.2), and an NRI of 0 in H.264 (RFC 6184 5.3). */
static bool is_discardable(enum th_codec codec, const uint8_t *payload)
{
    return codec == TH_CODEC_VP8 ? payload[0] & 0x20
                                 : codec == TH_CODEC_H264 && !(payload[0] & 0x60);
}

/* Writes the element's value (RFC 9626 3.1). Returns its length, or 0 if the payload is unreadable.
 */
static uint8_t describe(struct th_marking *state, enum th_codec codec, const uint8_t *rtp,
                        size_t len, size_t header_len, uint8_t value[3])
{
    struct th_frame_info info;
    struct th_frame_ids ids;
    th_frame_read(&state->reader, (struct th_frame_sources){.codec = codec}, rtp, header_len,
                  len - header_len, &info, &ids);
    if (!info.known)
        return 0;
    /* Only a keyframe's first packet shows what it is, but all of them get the I bit. */
    if (info.keyframe) {
        state->has_keyframe = state->keyframe_since_review = true;
        state->keyframe_timestamp = ids.timestamp;
    }
    bool independent = state->has_keyframe && state->keyframe_timestamp == ids.timestamp;
    const uint8_t *payload = rtp + header_len;
    value[0] = (uint8_t)(info.start << 7 | info.end << 6 | independent << 5 |
                         is_discardable(codec, payload) << 4 | (info.sync && info.temporal) << 3 |
                         info.temporal);
    value[1] = info.spatial;
    value[2] = payload[ids.tl0_at];
    return ids.tl0_at ? 3 : info.spatial ? 2 : 1;
}

static bool has_foreign_block(const uint8_t *rtp, const struct th_element_reader *reader)
{
    return rtp[0] & TH_RTP_EXTENSION && !reader->two_byte &&
           th_load16(rtp + th_rtp_csrc_end(rtp)) != TH_PROFILE_ONE_BYTE;
}

void th_marking_add(const struct th_endpoint_options *options, struct th_marking *state,
                    uint8_t *rtp, size_t *len, size_t *header_len)
{
    struct th_frame_sources sources = th_options_frame_sources(options, th_rtp_pt(rtp));
    struct th_element_reader reader = th_elements(rtp, *header_len);
    if (!sources.frame_marking_id || !sources.codec || has_foreign_block(rtp, &reader))
        return;
    struct th_element elements[ELEMENTS_MAX + 1];
    size_t count = 0;
    for (; th_element_next(&reader, &elements[count]); count++)
        if (count == ELEMENTS_MAX || elements[count].id == sources.frame_marking_id ||
            elements[count].id == sources.dependency_id)
            return;
    uint8_t value[3];
    uint8_t value_len =
        reader.malformed ? 0 : describe(state, sources.codec, rtp, *len, *header_len, value);
    if (!value_len)
        return;
    elements[count++] = (struct th_element){value, sources.frame_marking_id, value_len};

    uint8_t block[BLOCK_MAX];
    size_t block_len = th_elements_write(block, sizeof(block), elements, count);
    size_t block_at = th_rtp_csrc_end(rtp);
    size_t payload_len = *len - *header_len;
    if (block_at + block_len + payload_len > TH_PACKET_MAX)
        return;
    /* The inner layer covers neither the block nor the X bit (RFC 8723 5.1). */
    memmove(rtp + block_at + block_len, rtp + *header_len, payload_len);
    memcpy(rtp + block_at, block, block_len);
    rtp[0] |= TH_RTP_EXTENSION;
    *header_len = block_at + block_len;
    *len = *header_len + payload_len;
}
