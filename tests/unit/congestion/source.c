#include "source.h"

#include <math.h>
#include <string.h>

#include "relay.h"
#include "rtp/reception.h"
#include "rtp/rtcp_write.h"

#define PACKET_MAX 1250 /* on the wire */
#define HEADER_LEN 20
#define AUDIO_INTERVAL (20 * MS)
#define KEYFRAME_FRAMES 5 /* a keyframe is as large as this many others */
#define FRAME_SPREAD 0.25
#define REQUEST_DELAY (60 * MS) /* the publisher's round trip, and its encoder */

const double temporal_shares[TEMPORAL_LAYERS] = {0.4, 0.6, 1};

void source_start(struct source *source, unsigned flow, const int kbps[LAYERS], int64_t now)
{
    *source = (struct source){.flow = flow, .report_at = now + SECOND / 2};
    source->frame_at = now + (int64_t)(chance() * SECOND / FRAME_RATE);
    source->audio_at = now + (int64_t)(chance() * AUDIO_INTERVAL);
    for (int i = 0; i < LAYERS; i++)
        source->rates[i] = kbps[i] * 1000;
}

static void send_packet(struct source *source, unsigned which, uint8_t marks, size_t size,
                        uint32_t timestamp)
{
    /* The payload ends in 0, which under double is an empty OHB. */
    uint8_t data[PACKET_MAX] = {0x90, which == AUDIO ? AUDIO_TYPE : VIDEO_TYPE};
    data[1] |= marks & MARK_END ? 0x80 : 0;
    th_store16(data + 2, source->seqs[which]++);
    th_store32(data + 4, timestamp);
    th_store32(data + 8, ssrc_of(source->flow, which));
    if (which == AUDIO)
        data[0] = 0x80;
    else
        memcpy(data + 12, (uint8_t[]){0xbe, 0xde, 0, 1, MARKING_ID << 4 | 1, marks}, 6);
    /* The relay adds the transport-wide number, and for audio the block that holds it. */
    size_t added = which == AUDIO ? 8 : 4;
    relay_take(source->flow, false, data, size - WIRE_OVERHEAD - added);
}

static void send_frame(struct source *source, unsigned layer, int64_t now)
{
    static const uint8_t pattern[] = {0, 2, 1, 2};
    static const double weights[TEMPORAL_LAYERS] = {1.6, 0.8, 0.8};
    struct encoder *encoder = &source->encoders[layer];
    double mean = (double)source->rates[layer] / 8 / FRAME_RATE;

    bool key = now >= encoder->key_at;
    if (key) {
        encoder->key_at = INT64_MAX;
        encoder->frame = 0;
    }
    uint8_t temporal = pattern[encoder->frame++ % 4];
    double planned = mean * weights[temporal];
    double wanted = key ? mean * KEYFRAME_FRAMES : planned - encoder->debt / FRAME_RATE;
    size_t bytes = (size_t)fmax(wanted * (1 + FRAME_SPREAD * (2 * chance() - 1)), 120);
    encoder->debt += (double)bytes - planned;

    size_t count = (bytes + PACKET_MAX - 1) / PACKET_MAX;
    for (size_t i = 0; i < count; i++) {
        uint8_t marks = temporal | (key ? MARK_KEY : 0) | (i == 0 ? MARK_START : 0) |
                        (i == count - 1 ? MARK_END : 0);
        send_packet(source, layer, marks, bytes / count, (uint32_t)(now * 90 / MS));
    }
}

static void send_reports(const struct source *source, int64_t now)
{
    for (unsigned which = 0; which <= AUDIO; which++) {
        uint8_t data[64];
        struct th_rtcp_writer writer = {.data = data, .size = sizeof(data)};
        struct th_sender_info info = {.ntp = th_ntp_from_us(now + SECOND),
                                      .rtp_timestamp = now * (which == AUDIO ? 48 : 90) / MS};
        th_rtcp_write_report(&writer, ssrc_of(source->flow, which), &info, NULL, 0);
        relay_take(source->flow, false, data, writer.len);
    }
}

void source_run(struct source *source, int64_t now)
{
    if (now >= source->audio_at) {
        source->audio_at += AUDIO_INTERVAL;
        send_packet(source, AUDIO, 0, AUDIO_RATE * AUDIO_INTERVAL / 8 / SECOND,
                    (uint32_t)(now * 48 / MS));
    }
    if (now >= source->frame_at) {
        source->frame_at += SECOND / FRAME_RATE;
        for (unsigned layer = 0; layer < LAYERS; layer++)
            send_frame(source, layer, now);
    }
    if (now >= source->report_at) {
        source->report_at += SECOND;
        send_reports(source, now);
    }
}

void source_take(struct source *source, const uint8_t *rtcp, size_t len, int64_t now)
{
    struct th_rtcp_reader reader = th_rtcp_packets(rtcp, len);
    for (struct th_rtcp packet; th_rtcp_next(&reader, &packet);) {
        if (!th_rtcp_is_pli(&packet) || th_rtcp_media(&packet) % SSRCS >= LAYERS)
            continue;
        struct encoder *encoder = &source->encoders[th_rtcp_media(&packet) % SSRCS];
        if (encoder->key_at == INT64_MAX)
            encoder->key_at = now + REQUEST_DELAY;
    }
}
