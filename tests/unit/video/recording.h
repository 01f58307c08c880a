/* Packets for the video tests: those that Chromium sent (tests/vectors/video), and made-up ones. */
#pragma once

#include <stdlib.h>

#include "rtp/rtp.h"
#include "unit.h"
#include "video/reader.h"

#define RECORDED_MAX 320
#define MARKING_ID 2
#define DEPENDENCY_ID 13

/* What Chromium's encoder said of a frame. Its number is also its index. */
struct frame {
    unsigned spatial, temporal;
    unsigned references[4];
    size_t reference_count;
};

struct packet {
    uint8_t data[1300];
    size_t len;
    unsigned frame;
    bool starts_frame, ends_frame, starts_picture;
};

struct recording {
    struct packet packets[RECORDED_MAX];
    struct frame frames[RECORDED_MAX];
    size_t count;
    enum th_codec codec;
};

/* The caller frees it. */
struct recording *load_recording(const char *name);

/* `element` and `payload` are hex. With an `id` of 0 the packet has no extension. */
struct packet make_packet(uint16_t seq, uint32_t timestamp, uint8_t id, const char *element,
                          const char *payload);

size_t header_len_of(const struct packet *packet);

/* Reads an exact copy, so that AddressSanitizer sees a read past the end. `ids` may be NULL. */
struct th_frame_info read_packet(struct th_frame_reader *reader, struct th_frame_sources sources,
                                 const struct packet *packet, struct th_frame_ids *ids);
