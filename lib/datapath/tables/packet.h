/* An RTP packet whose outer layer is open. */
#pragma once

#include "datapath/tables/stream.h"
#include "srtp/batch.h"
#include "srtp/ohb.h"

/* Holds any datagram that is received or rebuilt, and what fixed-size moves touch beyond it. */
#define TH_PACKET_ROOM 2176
#define TH_DATAGRAM_MAX 2048

struct th_history_entry;

struct th_opened_packet {
    struct th_stream *stream;
    uint8_t *plain; /* header and payload, with room for an OHB behind them */
    uint64_t position;
    uint32_t original; /* double: the marker, PT and SEQ that the sender wrote */
    uint16_t header_len;
    uint16_t payload_len; /* without the OHB */

    /* The OHB that stands behind the payload. The first subscriber chooses; most want the same. */
    uint8_t ohb_len; /* 0 until then */
    uint8_t ohb_needs;

    bool recovered; /* rebuilt from RTX or FEC */

    uint16_t wire_len; /* the EKT field included */
    uint16_t ekt_len;
    const uint8_t *wire; /* as it arrived; NULL if it was rebuilt in the clear */
    const uint8_t *ekt;
    struct th_history_entry *entry; /* in the history, or NULL */
    const struct th_frame_ids *ids; /* NULL unless the stream's frames are read */
};

enum th_copy_flags {
    TH_COPY_PACED = 1 << 0,   /* it waits in the pacer, and has no stamp yet */
    TH_COPY_MARKER = 1 << 1,  /* it ends its picture, whose higher layers are left out */
    TH_COPY_EMPTY = 1 << 2,   /* it is padding, which only fills the SEQ that was left for it */
    TH_COPY_SPLICED = 1 << 3, /* it is of a merged group, or its `rewrite` changes something */
};

/*
 * All that is decided afresh for one subscriber's copy of a packet, but for the index. The history
 * keeps it, so that a retransmission has the same bytes.
 */
struct __attribute__((packed)) th_copy {
    uint32_t serial; /* the subscriber's */
    uint16_t stamp;  /* the transport-wide number, or the top of the absolute send time */
    uint8_t flags;
    struct th_rewrite rewrite;
};
