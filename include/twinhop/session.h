/*
 * What sending and receiving sessions share: their settings and their packets.
 *
 * A session is one direction of one hop. It belongs to one thread at a time; different sessions
 * share nothing. Every call copies what it keeps, so the caller may wipe its keys afterwards. A key
 * is a master key followed by its master salt, th_suite_master_len() bytes in all.
 */
#ifndef TWINHOP_SESSION_H
#define TWINHOP_SESSION_H

#include <stdint.h>

#include <twinhop/suite.h>

#ifdef __cplusplus
extern "C" {
#endif

#define TH_PACKET_MAX 65535
/* The most that protecting adds: an empty Cryptex block, two tags, the OHB and a Full EKT field. */
#define TH_PROTECT_GROWTH 100
#define TH_STREAMS_DEFAULT 1024
#define TH_STREAMS_MAX 65536
/* A stream that has been silent this long, or has said BYE, gives up its place to a new one. */
#define TH_STREAM_SILENCE_MS 2000
#define TH_OVERLAP_DEFAULT_MS 5000
#define TH_EKT_SALT_LEN 12

/* An EKT parameter set (RFC 8870 4.2). It carries the inner keys of a double suite. */
struct th_ekt_params {
    const uint8_t *key;
    size_t key_len;      /* 16 or 32 */
    const uint8_t *salt; /* the inner master salt, TH_EKT_SALT_LEN bytes */
    uint16_t spi;
    uint16_t epoch; /* for a sender: above any that its SSRCs have had under this SPI */
};

/* The settings of a session. A member that is zero takes its default, or is not used. */
struct th_session_config {
    enum th_suite suite;
    const uint8_t *key; /* the hop key: under a double suite, the outer half */
    size_t key_len;
    /*
     * The end-to-end key of a double suite. A sender seals with it, and draws a random one if it
     * has only EKT parameters. A receiver opens with it any stream that has no key of its own. A
     * relay has none.
     */
    const uint8_t *inner_key;
    size_t inner_key_len;

    enum th_cryptex cryptex;
    const uint8_t *encrypted_ids; /* RFC 6904 */
    size_t encrypted_id_count;

    bool ekt;                               /* every SRTP packet of the hop ends in an EKT field */
    const struct th_ekt_params *ekt_params; /* implies `ekt`; a relay has none */

    unsigned max_streams;      /* SSRCs that are live at once, of RTP and RTCP together */
    unsigned overlap_ms;       /* how long a receiver keeps a replaced key */
    const char *crypto_driver; /* as the relay's `crypto` setting */
};

/* The three counts that each SSRC has. */
enum th_counter {
    TH_COUNTER_HOP,   /* the outer layer, or the only one */
    TH_COUNTER_INNER, /* the end-to-end layer */
    TH_COUNTER_RTCP,
};

enum th_packet_flag {
    TH_PACKET_REPAIR = 1 << 0,     /* RTX or FEC: the hop layer alone (RFC 8723 7) */
    TH_PACKET_NO_CRYPTEX = 1 << 1, /* send this one without Cryptex, by RFC 6904 if that is set */
    TH_PACKET_FULL_EKT = 1 << 2,   /* send a Full EKT field now, as for a keyframe */
};

/* One packet, changed in place. The caller owns `data`; no two packets of a burst overlap. */
struct th_packet {
    uint8_t *data;
    size_t len;
    size_t size;    /* of the buffer; read only when sealing */
    unsigned flags; /* enum th_packet_flag */

    /* Results. The members after `status` are valid on TH_OK. */
    enum th_status status;
    uint64_t index;        /* of the hop layer, or of SRTCP */
    uint64_t inner_index;  /* where the inner layer was sealed or opened */
    uint16_t original_seq; /* once opened: as the sender wrote them */
    uint8_t original_pt;
    bool cryptex;     /* it is, or was, a Cryptex packet on the wire */
    bool rekey_soon;  /* a key is three quarters of the way to a limit of RFC 8723 10 */
    uint16_t ekt_len; /* after th_relay_open(): the EKT field that `len` still includes */
};

#ifdef __cplusplus
}
#endif
#endif
