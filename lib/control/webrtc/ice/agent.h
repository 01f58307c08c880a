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

/*
 * A path is an address from which a check has passed. If checks from one address reach several
 * agents, the path belongs to the latest.
 */
struct th_ice_path {
    struct th_address address;
    struct th_ice *ice;
    uint64_t first_us; /* when its first fresh check came */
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
    struct th_address nominated; /* the latest nominated path; unset before the first */
    /* Set once a copy of a check has overtaken the original and changed the path. */
    bool raced;
    uint64_t selected_us;
    uint64_t checked_us; /* the latest fresh check on the path in use */
    uint64_t packet_us;  /* the latest fresh SRTP or SRTCP packet on that path */
    uint64_t heard_us;   /* the later of the two */
    uint64_t packet_run; /* how many packets came without a pause, up to the latest */
};
