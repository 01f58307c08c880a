/*
 * For gstreamer.py: splices the two whole VP8 recordings under a frame rate that changes at random.
 * Usage: spliced-vp8 SEED. It prints each packet as "RECORDING FRAME HEX".
 */
#include <stdio.h>

#include "recording.h"
#include "video/filter.h"
#include "video/splice.h"

static const char *const names[] = {"vp8-L1T3-bare", "vp8-L1T2-bare"};

static struct th_splice splice;
static struct th_layer_filter filter;
static uint64_t seed, now;
static uint16_t next_seq;

static void send_packet(const char *name, struct packet packet, const struct th_frame_ids *ids)
{
    struct th_rewrite rewrite;
    if (!th_splice_next(&splice, ids, now, &rewrite))
        abort();
    size_t header_len = header_len_of(&packet);
    th_rewrite_header(&rewrite, packet.data, header_len, 0);
    th_rewrite_payload(&rewrite, ids, packet.data + header_len);
    th_rtp_set_id(packet.data, (struct th_rtp_id){.ssrc = 1, .seq = next_seq++, .pt = 96});
    printf("%s %u ", name, packet.frame);
    for (size_t i = 0; i < packet.len; i++)
        printf("%02x", packet.data[i]);
    putchar('\n');
}

static void play(const char *name, size_t count)
{
    struct recording *recording = load_recording(name);
    struct th_frame_reader reader = {0};
    for (size_t i = 0; i < count && i < recording->count; i++, now += 100000) {
        const struct packet *packet = &recording->packets[i];
        struct th_frame_ids ids;
        struct th_frame_info info =
            read_packet(&reader, (struct th_frame_sources){.codec = TH_CODEC_VP8}, packet, &ids);
        if (i == 0)
            th_splice_switch(&splice, &ids, info.keyframe, (struct th_source_clock){0},
                             (struct th_source_clock){0}, 90000, now);
        if (unit_random(&seed) % 4 == 0)
            filter.wanted.temporal = unit_random(&seed) % 3;
        if (th_layer_filter_passes(&filter, &info, true, packet->starts_picture))
            send_packet(name, *packet, &ids);
        else
            th_splice_skip(&splice, &ids);
    }
    free(recording);
}

int main(int argc, char **argv)
{
    seed = argc > 1 ? strtoull(argv[1], NULL, 10) : 0;
    for (int piece = 0; piece < 40; piece++)
        play(names[piece % 2], 5 + unit_random(&seed) % 50);
    return 0;
}
