/* The counters of the workers. These two tables feed the API, the metrics and the docs. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>
#include <twinhop/status.h>

/*
 * X(constant, name, stage, meaning). By the stages, the counters add up:
 *   rx_packets = rx_accepted + every RX drop;  tx_attempts = tx_packets + every TX drop.
 * LINK drops are frames that were no datagram for the relay.
 */
#define TH_DROPS(X)                                                                                \
    X(FOREIGN, "foreign", LINK, "A frame for another host, port, VLAN or protocol")                \
    X(BAD_FRAME, "bad_frame", LINK, "Invalid Ethernet, IP or UDP headers")                         \
    X(BAD_CHECKSUM, "bad_checksum", LINK, "A wrong IPv4 checksum, or a wrong UDP one by the NIC")  \
    X(FRAGMENT, "fragment", LINK, "An IP fragment")                                                \
    X(OVERSIZE, "oversize", LINK, "A frame larger than a packet buffer")                           \
    X(LINK_BUSY, "link_busy", LINK, "ARP, ND or ICMP beyond its rate limit or queue")              \
    X(MALFORMED, "malformed", RX, "Not RTP, RTCP, STUN or DTLS, or too short")                     \
    X(UNKNOWN_STREAM, "unknown_stream", RX, "No peer has this address and SSRC")                   \
    X(AUTH, "auth", RX, "The tag is wrong")                                                        \
    X(REPLAY, "replay", RX, "This index was already received")                                     \
    X(TOO_OLD, "too_old", RX, "This index is behind the replay window")                            \
    X(BAD_OHB, "bad_ohb", RX, "The Original Header Block is invalid")                              \
    X(BAD_EXTENSION, "bad_extension", RX, "The header extension block is invalid")                 \
    X(BAD_EKT, "bad_ekt", RX, "The EKT field is invalid")                                          \
    X(CRYPTEX_REQUIRED, "cryptex_required", RX, "Clear CSRCs or extensions on a Cryptex-only hop") \
    X(CRYPTEX_OFF, "cryptex_off", RX, "A Cryptex packet on a hop without Cryptex")                 \
    X(UNENCRYPTED_RTCP, "unencrypted_rtcp", RX, "SRTCP with the E flag clear")                     \
    X(BAD_RTCP, "bad_rtcp", RX, "Authentic SRTCP whose content is invalid")                        \
    X(RTCP_SOURCE_LIMIT, "rtcp_source_limit", RX, "SRTCP from one undeclared SSRC too many")       \
    X(BAD_RTX, "bad_rtx", RX, "An RTX packet that holds no packet of its stream")                  \
    X(BAD_FEC, "bad_fec", RX, "An invalid Flex FEC packet")                                        \
    X(RX_KEY_EXHAUSTED, "rx_key_exhausted", RX, "The peer's rx_key has reached its packet limit")  \
    X(HANDOVER_FULL, "handover_full", RX, "The ring to the room's worker was full")                \
    X(CONTROL_BUSY, "control_busy", RX, "STUN, DTLS or a new SSRC beyond its limit")               \
    X(NO_SESSION, "no_session", RX, "STUN or DTLS while WebRTC is off")                            \
    X(LATE, "late", TX, "It arrived after the subscriber's numbering had moved past it")           \
    X(TOO_BIG, "too_big", TX, "It would pass the MTU")                                             \
    X(NO_ADDRESS, "no_address", TX, "The peer's address is not known yet")                         \
    X(NO_NEIGHBOUR, "no_neighbour", TX, "The next hop did not answer ARP or ND")                   \
    X(NO_MBUF, "no_mbuf", TX, "The packet buffer pool was empty")                                  \
    X(TX_FULL, "tx_full", TX, "The transmit queue was full")                                       \
    X(UNSEALABLE, "unsealable", TX, "Its header cannot have the privacy that the hop asks for")    \
    X(CRYPTO_FAILED, "crypto_failed", TX, "The crypto driver reported a failure")                  \
    X(KEY_EXHAUSTED, "key_exhausted", TX, "The peer's tx_key has reached its packet limit")        \
    X(NACK_LIMIT, "nack_limit", TX, "A retransmission beyond the peer's rate limit")               \
    X(REPAIR_BUDGET, "repair_budget", TX,                                                          \
      "A retransmission that an adaptive peer has no room for")                                    \
    X(PACER_EXPIRED, "pacer_expired", TX, "A paced packet that left the history before its turn")  \
    X(NOT_IN_HISTORY, "not_in_history", TX, "A NACK for a packet that cannot be sent again")

/* X(constant, name, meaning) */
#define TH_COUNTERS(X)                                                                    \
    X(RX_PACKETS, "rx_packets", "Datagrams received on the relay's port")                 \
    X(RX_BYTES, "rx_bytes", "Their UDP payload bytes")                                    \
    X(RX_ACCEPTED, "rx_accepted", "Datagrams that passed every check")                    \
    X(TX_ATTEMPTS, "tx_attempts", "Datagrams that were due to be sent")                   \
    X(TX_PACKETS, "tx_packets", "Datagrams given to the port")                            \
    X(TX_BYTES, "tx_bytes", "Their UDP payload bytes")                                    \
    X(WITHHELD, "withheld", "Packets kept from a subscriber by a pause or by selection")  \
    X(HANDED_OVER, "handed_over", "Datagrams passed to another worker")                   \
    X(RTCP_RECEIVED, "rtcp_received", "SRTCP packets accepted")                           \
    X(RTCP_SENT, "rtcp_sent", "SRTCP packets sealed")                                     \
    X(NACKS_SENT, "nacks_sent", "Packets asked of publishers again")                      \
    X(RETRANSMITTED, "retransmitted", "Packets sent to subscribers again")                \
    X(RTX_RECOVERED, "rtx_recovered", "Packets recovered from a publisher's RTX")         \
    X(FEC_SENT, "fec_sent", "Flex FEC packets made")                                      \
    X(FEC_RECOVERED, "fec_recovered", "Packets recovered from a publisher's Flex FEC")    \
    X(PROBES, "probes", "Padding that a publisher sent to measure the path")              \
    X(PROBES_SENT, "probes_sent", "Padding sent to measure the path to an adaptive peer") \
    X(PACED, "paced", "Packets that waited for their turn towards an adaptive peer")      \
    X(KEYFRAME_REQUESTS, "keyframe_requests", "PLI and FIR sent to publishers")           \
    X(NOTICES_LOST, "notices_lost", "Events and captured frames that found their ring full")

enum th_drop_stage {
    TH_STAGE_LINK,
    TH_STAGE_RX,
    TH_STAGE_TX,
};

enum th_drop {
#define X(constant, ...) TH_DROP_##constant,
    TH_DROPS(X)
#undef X
    TH_DROP_COUNT,
};

enum th_worker_counter {
#define X(constant, ...) TH_COUNT_##constant,
    TH_COUNTERS(X)
#undef X
    TH_COUNTER_COUNT,
};

struct th_stat_info {
    const char *name;
    const char *meaning;
    enum th_drop_stage stage; /* drops only */
};

extern const struct th_stat_info th_drop_info[TH_DROP_COUNT];
extern const struct th_stat_info th_counter_info[TH_COUNTER_COUNT];

struct th_stats {
    uint64_t counters[TH_COUNTER_COUNT];
    uint64_t drops[TH_DROP_COUNT];
    uint64_t busy_ns; /* time spent on packets; its rate is a worker's load */
};

/* A counter that one thread writes and any may read. */
typedef _Atomic uint64_t th_stat;

static inline uint64_t th_stat_read(const th_stat *tally)
{
    return atomic_load_explicit(tally, memory_order_relaxed);
}

static inline void th_stat_set(th_stat *tally, uint64_t value)
{
    atomic_store_explicit(tally, value, memory_order_relaxed);
}

static inline void th_stat_add(th_stat *tally, uint64_t amount)
{
    th_stat_set(tally, th_stat_read(tally) + amount);
}

/* The outcome of receiving a datagram is a drop reason or one of these. */
#define TH_ACCEPTED TH_DROP_COUNT
#define TH_DEFERRED (TH_DROP_COUNT + 1) /* it waits for the control core, and is counted later */

/* The drop reason for a status of lib/srtp, or TH_ACCEPTED for TH_OK. */
enum th_drop th_drop_for(enum th_status status);
