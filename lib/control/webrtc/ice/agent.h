/* The state of one session's ICE agent, which ice.c and selection.c share. */
#pragma once

#include "control/webrtc/common/index.h"
#include "control/webrtc/ice/history.h"

#define TH_ICE_UFRAG_LEN 16
#define TH_ICE_PASSWORD_LEN 32
#define TH_ICE_REMOTE_UFRAG_MAX 256 /* RFC 8839 5.4 */
#define TH_ICE_PATHS 8

/* What all agents share, for finding the one that a datagram is meant for. */
struct th_ice_directory {
    struct th_index ufrags;
    struct th_index paths;
};

/* An address that passed a check. It belongs to the agent that it reached last. */
struct th_ice_path {
    struct th_address address;
    struct th_ice *ice;
    uint64_t first_us; /* of its fresh checks */
    uint64_t last_us;
};

struct th_ice {
    struct th_ice_directory *directory;
    char ufrag[TH_ICE_UFRAG_LEN + 1];
    char password[TH_ICE_PASSWORD_LEN + 1];
    char remote_ufrag[TH_ICE_REMOTE_UFRAG_MAX + 1];
    struct th_ice_path paths[TH_ICE_PATHS];
    struct th_ice_history history;

    struct th_address selected;  /* the path in use; unset before the first check */
    struct th_address nominated; /* the latest; unset before the first */
    bool raced;                  /* a copy of a check has moved it, by overtaking the original */
    uint64_t selected_us;
    uint64_t checked_us; /* the latest fresh check on the path in use */
    uint64_t packet_us;  /* likewise for SRTP and SRTCP */
    uint64_t heard_us;   /* the later of the two */
    uint64_t packet_run; /* how many packets came without a pause, up to the latest */
};
