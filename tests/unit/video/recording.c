#include "recording.h"

#include <stdio.h>
#include <stdlib.h>

static unsigned take_number(char **text)
{
    return (unsigned)strtoul(*text, text, 10);
}

static unsigned add_frame(struct recording *recording, char *text)
{
    unsigned number = take_number(&text);
    if (number >= RECORDED_MAX)
        abort();
    struct frame *frame = &recording->frames[number];
    frame->spatial = take_number(&text);
    frame->temporal = take_number(&text);
    while (*text && frame->reference_count < UNIT_COUNT(frame->references))
        frame->references[frame->reference_count++] = take_number(&text);
    return number;
}

/* What the file left out of the payload reads as zeros. */
static void add_packet(struct recording *recording, char *text, unsigned frame)
{
    if (recording->count == RECORDED_MAX)
        abort();
    struct packet *packet = &recording->packets[recording->count];
    struct packet *previous = recording->count++ ? packet - 1 : NULL;
    packet->len = take_number(&text);
    unit_hex(packet->data, sizeof(packet->data), text);
    packet->frame = frame;
    packet->ends_frame = true;
    packet->starts_frame = !previous || previous->frame != frame;
    packet->starts_picture =
        !previous || th_rtp_timestamp(previous->data) != th_rtp_timestamp(packet->data);
    if (previous)
        previous->ends_frame = packet->starts_frame;
}

struct recording *load_recording(const char *name)
{
    char line[4096];
    snprintf(line, sizeof(line), TH_VECTORS "/video/%s.txt", name);
    FILE *file = fopen(line, "r");
    struct recording *recording = calloc(1, sizeof(*recording));
    if (!file || !recording)
        abort();
    recording->codec = name[0] == 'a'   ? TH_CODEC_AV1
                       : name[0] == 'h' ? TH_CODEC_H264
                       : name[2] == '8' ? TH_CODEC_VP8
                                        : TH_CODEC_VP9;
    unsigned frame = 0;
    while (fgets(line, sizeof(line), file)) {
        line[strcspn(line, "\n")] = 0;
        if (strncmp(line, "frame", 5) == 0)
            frame = add_frame(recording, line + 5);
        else if (strncmp(line, "packet", 6) == 0)
            add_packet(recording, line + 6, frame);
    }
    fclose(file);
    return recording;
}

struct packet make_packet(uint16_t seq, uint32_t timestamp, uint8_t id, const char *element,
                          const char *payload)
{
    struct packet packet = {.data = {0x80, 96}, .len = TH_RTP_FIXED_LEN};
    th_store16(packet.data + 2, seq);
    th_store32(packet.data + 4, timestamp);
    if (id) {
        size_t len = unit_hex(packet.data + 18, UINT8_MAX, element), words = (len + 5) / 4;
        packet.data[0] |= TH_RTP_EXTENSION;
        th_store16(packet.data + 12, TH_PROFILE_TWO_BYTE);
        th_store16(packet.data + 14, (uint16_t)words);
        packet.data[16] = id;
        packet.data[17] = (uint8_t)len;
        packet.len += 4 + 4 * words;
    }
    packet.len += unit_hex(packet.data + packet.len, sizeof(packet.data) - packet.len, payload);
    return packet;
}

size_t header_len_of(const struct packet *packet)
{
    size_t header_len = 0;
    if (th_rtp_parse(packet->data, packet->len, &header_len) != TH_OK)
        abort();
    return header_len;
}

struct th_frame_info read_packet(struct th_frame_reader *reader, struct th_frame_sources sources,
                                 const struct packet *packet, struct th_frame_ids *ids)
{
    size_t header_len = header_len_of(packet);
    uint8_t *copy = malloc(packet->len);
    if (!copy)
        abort();
    memcpy(copy, packet->data, packet->len);
    struct th_frame_info info;
    struct th_frame_ids unused;
    th_frame_read(reader, sources, copy, header_len, packet->len - header_len, &info,
                  ids ? ids : &unused);
    free(copy);
    return info;
}
