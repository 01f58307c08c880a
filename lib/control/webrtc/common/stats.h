/* The WebRTC counters, and the reasons for which the control core drops STUN or DTLS. */
#pragma once

#include <stdint.h>

/* X(constant, name) */
#define TH_WEBRTC_DROPS(X)                    \
    X(BAD_STUN, "bad_stun")                   \
    X(UNKNOWN_UFRAG, "unknown_ufrag")         \
    X(STUN_AUTH, "stun_auth")                 \
    X(STUN_REPLAY, "stun_replay")             \
    X(STUN_REFUSED, "stun_refused")           \
    X(UNCHECKED_ADDRESS, "unchecked_address") \
    X(BAD_DTLS, "bad_dtls")                   \
    X(DTLS_UNEXPECTED, "dtls_unexpected")     \
    X(DTLS_AUTH, "dtls_auth")                 \
    X(DTLS_REPLAY, "dtls_replay")             \
    X(SEND_FAILED, "send_failed")

enum th_webrtc_drop {
#define X(constant, name) TH_WEBRTC_DROP_##constant,
    TH_WEBRTC_DROPS(X)
#undef X
    TH_WEBRTC_DROP_COUNT,
    TH_WEBRTC_ACCEPTED,
};

struct th_webrtc_stats {
    unsigned sessions; /* connected or not */
    unsigned tokens;
    uint64_t handshakes;
    uint64_t handshakes_failed;
    uint64_t drops[TH_WEBRTC_DROP_COUNT];
};
