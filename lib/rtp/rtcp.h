/* Reading RTCP in place: RFC 3550 6, with feedback (RFC 4585, 5104) and reduced size (RFC 5506). */
#pragma once

#include "rtp/bytes.h"

enum th_rtcp_type {
    TH_RTCP_SR = 200,
    TH_RTCP_RR = 201,
    TH_RTCP_SDES = 202,
    TH_RTCP_BYE = 203,
    TH_RTCP_RTPFB = 205,
    TH_RTCP_PSFB = 206,
    TH_RTCP_XR = 207,
};

/* Feedback formats, which take the place of the count. */
#define TH_RTPFB_NACK 1
#define TH_RTPFB_TWCC 15
#define TH_PSFB_PLI 1
#define TH_PSFB_FIR 4
#define TH_PSFB_APPLICATION 15

#define TH_RTCP_COUNT_MAX 31
#define TH_RTCP_SENDER_INFO_LEN 20
#define TH_RTCP_BLOCK_LEN 24
#define TH_RTCP_FEEDBACK_LEN 8 /* the two SSRCs before the feedback control information */
#define TH_SDES_CNAME 1

/* One packet of a compound. */
struct th_rtcp {
    const uint8_t *body; /* after the four header bytes */
    size_t len;          /* of the body, without padding */
    uint8_t type;
    uint8_t count; /* or feedback format */
};

struct th_rtcp_reader {
    const uint8_t *next;
    const uint8_t *end;
    bool malformed;
};

struct th_sender_info {
    uint64_t ntp;
    uint32_t rtp_timestamp;
    uint32_t packets;
    uint32_t octets;
};

struct th_report_block {
    uint32_t ssrc;
    uint8_t fraction_lost; /* of 256 */
    int32_t lost;          /* 24 bits on the wire */
    uint32_t highest_seq;
    uint32_t jitter; /* in timestamp units */
    uint32_t lsr;
    uint32_t dlsr; /* in 1/65536 s */
};

static inline struct th_rtcp_reader th_rtcp_packets(const uint8_t *compound, size_t len)
{
    return (struct th_rtcp_reader){.next = compound, .end = compound + len};
}

/*
 * Yields the next packet, long enough for the accessors of its type. Types unknown here are yielded
 * too, for the caller to skip. False at the end, or at a fault, which sets `malformed`.
 */
bool th_rtcp_next(struct th_rtcp_reader *reader, struct th_rtcp *packet);

/* Whether the datagram is one or more whole packets. Any type may come first (RFC 5506 3.4.2). */
bool th_rtcp_valid(const uint8_t *compound, size_t len);

/* The accessors below take a packet of the right type from th_rtcp_next(). */

/* SR, RR and feedback. */
static inline uint32_t th_rtcp_sender(const struct th_rtcp *packet)
{
    return th_load32(packet->body);
}

struct th_sender_info th_rtcp_sender_info(const struct th_rtcp *sr);

/* SR and RR, for i < count. */
struct th_report_block th_rtcp_block(const struct th_rtcp *report, size_t i);

/* The CNAME that an SDES packet gives `ssrc`, not terminated; NULL if it gives none. */
const uint8_t *th_rtcp_cname(const struct th_rtcp *sdes, uint32_t ssrc, size_t *len);

/* For i < count. */
static inline uint32_t th_rtcp_bye_ssrc(const struct th_rtcp *bye, size_t i)
{
    return th_load32(bye->body + 4 * i);
}

static inline bool th_rtcp_is_nack(const struct th_rtcp *packet)
{
    return packet->type == TH_RTCP_RTPFB && packet->count == TH_RTPFB_NACK;
}

static inline bool th_rtcp_is_twcc(const struct th_rtcp *packet)
{
    return packet->type == TH_RTCP_RTPFB && packet->count == TH_RTPFB_TWCC;
}

static inline bool th_rtcp_is_pli(const struct th_rtcp *packet)
{
    return packet->type == TH_RTCP_PSFB && packet->count == TH_PSFB_PLI;
}

static inline bool th_rtcp_is_fir(const struct th_rtcp *packet)
{
    return packet->type == TH_RTCP_PSFB && packet->count == TH_PSFB_FIR;
}

/* The stream that a NACK or PLI is about. A FIR names its streams in its entries instead. */
static inline uint32_t th_rtcp_media(const struct th_rtcp *feedback)
{
    return th_load32(feedback->body + 4);
}

struct th_fir {
    uint32_t ssrc;
    uint8_t seq; /* unchanged when the request is a repetition */
};

static inline size_t th_rtcp_fir_count(const struct th_rtcp *fir)
{
    return (fir->len - TH_RTCP_FEEDBACK_LEN) / 8;
}

static inline struct th_fir th_rtcp_fir(const struct th_rtcp *fir, size_t i)
{
    const uint8_t *entry = fir->body + TH_RTCP_FEEDBACK_LEN + 8 * i;
    return (struct th_fir){.ssrc = th_load32(entry), .seq = entry[4]};
}

/*
 * Reads a Receiver Estimated Maximum Bitrate (draft-alvestrand-rmcat-remb-03 2.2) in bits a second,
 * up to UINT32_MAX. False for any other packet.
 */
bool th_rtcp_remb(const struct th_rtcp *packet, uint32_t *rate);

struct th_nack_reader {
    const uint8_t *next;
    const uint8_t *end;
    uint32_t bits; /* bit i asks for base + i */
    uint16_t base;
};

static inline struct th_nack_reader th_nack_seqs(const struct th_rtcp *nack)
{
    return (struct th_nack_reader){.next = nack->body + TH_RTCP_FEEDBACK_LEN,
                                   .end = nack->body + nack->len};
}

static inline bool th_nack_next(struct th_nack_reader *reader, uint16_t *seq)
{
    if (!reader->bits) {
        if (reader->end - reader->next < 4)
            return false;
        reader->base = th_load16(reader->next);
        reader->bits = (uint32_t)th_load16(reader->next + 2) << 1 | 1;
        reader->next += 4;
    }
    *seq = (uint16_t)(reader->base + __builtin_ctz(reader->bits));
    reader->bits &= reader->bits - 1;
    return true;
}
