/*
 * Makes one RTP stream of pieces of several, such as simulcast layers, by shifting their timestamps
 * and frame counters. The SSRC and the SEQ are the caller's. Times are in microseconds.
 */
#pragma once

#include <stddef.h>

#include "video/frame_info.h"

/* What is added to one packet's counters. */
struct __attribute__((packed)) th_rewrite {
    uint32_t timestamp;
    uint16_t picture_id;
    uint16_t frame_number;
    uint8_t tl0_index;
};

/* A source's last sender report. `ntp` is 0 if it has sent none. */
struct th_source_clock {
    uint64_t ntp;
    uint32_t rtp_timestamp;
};

/* One of the frame counters, as the receiver sees it. */
struct th_spliced_counter {
    uint16_t newest;
    bool sent;
    bool stale; /* its offset is still that of the source before */
};

/* Valid when zeroed. The first source passes unchanged. */
struct th_splice {
    struct th_rewrite offsets; /* for the newest packet */
    bool started;
    bool leaves_gap; /* the last switch was not at a keyframe */
    struct th_spliced_counter picture_id, frame_number, tl0_index;
    uint32_t timestamp; /* the newest that was sent */
    uint64_t timestamp_at;
    /* The source's newest picture, sent or not. Bit n tells that the nth before it was left out. */
    uint64_t left_out;
    uint32_t source_timestamp;
    uint16_t source_picture_id;
};

/*
 * The next packet, with `first` as its ids, comes from another source. `from` and `to` relate the
 * two sources' timestamps; without both, the time since the last packet does. Unless the packet
 * starts a keyframe, the counters leave a gap, so that the decoder waits for one.
 */
void th_splice_switch(struct th_splice *splice, const struct th_frame_ids *first, bool keyframe,
                      struct th_source_clock from, struct th_source_clock to, uint32_t clock_rate,
                      uint64_t now);

/* The packet is left out on purpose, and so is the rest of its picture. */
void th_splice_skip(struct th_splice *splice, const struct th_frame_ids *ids);

/*
 * Gives the offsets for a packet that is sent, also for a late one. False if it belongs to a
 * picture that was left out or is too old to tell, so that it has no picture id to go by. Only ids
 * that close gaps can fail so, and those are remembered for 64 pictures.
 */
bool th_splice_next(struct th_splice *splice, const struct th_frame_ids *ids, uint64_t now,
                    struct th_rewrite *rewrite);

/* `dependency_id` is the Dependency Descriptor's id in this header, or 0. */
void th_rewrite_header(const struct th_rewrite *rewrite, uint8_t *rtp, size_t header_len,
                       uint8_t dependency_id);

static inline bool th_rewrite_changes_payload(const struct th_rewrite *rewrite,
                                              const struct th_frame_ids *ids)
{
    return (ids->picture_id_bits && rewrite->picture_id) || (ids->tl0_at && rewrite->tl0_index);
}

/* For a copy of the payload that `ids` were read from. Its length stays. */
void th_rewrite_payload(const struct th_rewrite *rewrite, const struct th_frame_ids *ids,
                        uint8_t *payload);
