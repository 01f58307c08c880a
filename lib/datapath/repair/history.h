/*
 * A worker's recent packets, kept once per stream for retransmission and for FEC recovery. It is
 * one log that overwrites itself, so it never needs more memory or any freeing.
 */
#pragma once

#include "datapath/tables/packet.h"

#define TH_HISTORY_AGE (2 * TH_SECOND)

struct th_history {
    uint8_t *log;
    uint64_t size;
    uint64_t head; /* bytes ever written; starts at `size`, so that 0 is never an entry */
};

/*
 * In the log it is followed by the plain packet, room for an OHB, the EKT field, the wire packet
 * and the subscribers' copies.
 */
struct th_history_entry {
    alignas(64) uint64_t position;
    uint64_t time;
    struct th_copy *copies; /* sorted by serial; a copy that would be all zeros may be missing */
    uint32_t copy_count;
    uint32_t original;
    uint16_t header_len;
    uint16_t payload_len;
    uint16_t ekt_len;
    uint16_t wire_len;
    bool inexact; /* rebuilt from RTX, which may have changed its padding or extensions */
    struct th_frame_ids ids;
};

/* Stores the packet and sets its `entry`, which takes copies until it is closed. */
void th_history_open(struct th_history *history, struct th_opened_packet *packet, uint64_t now);
void th_history_close(struct th_history *history, const struct th_history_entry *entry);

/* Fills in `packet`, which is valid until the next th_history_open. */
bool th_history_find(struct th_history *history, struct th_stream *stream, uint64_t position,
                     uint64_t now, struct th_opened_packet *packet);
/* The subscriber's copy, or NULL. */
struct th_copy *th_history_copy(const struct th_history_entry *entry, uint32_t serial);
