/* One session's ICE-lite agent (RFC 8445 2.5): it judges checks and never sends any. */
#pragma once

#include "control/webrtc/drops.h"
#include "control/webrtc/ice_history.h"
#include "control/webrtc/index.h"
#include "control/webrtc/stun.h"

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

void th_ice_directory_init(struct th_ice_directory *directory);

/* For a zeroed agent that stays where it is. Close it even if this fails. */
bool th_ice_open(struct th_ice *ice, struct th_ice_directory *directory, const char *remote_ufrag,
                 uint64_t now_us);
void th_ice_close(struct th_ice *ice);

struct th_ice_verdict {
    struct th_ice *ice; /* set for a check that passed and may have changed `selected` */
    size_t len;         /* of the response; 0 if there is none */
    uint8_t response[TH_STUN_RESPONSE_MAX];
};

/* Takes a STUN datagram. Nothing changes and nothing is answered unless it is authentic. */
enum th_session_drop th_ice_receive(struct th_ice_directory *directory, const uint8_t *data,
                                    size_t len, const struct th_address *source, uint64_t now_us,
                                    struct th_ice_verdict *verdict);

/* The agent whose check this address passed, or NULL. */
struct th_ice *th_ice_at(const struct th_ice_directory *directory,
                         const struct th_address *address);

/* ice_selection.c: which path is in use, and whether the client is still there. */

/* A fresh check passed. */
void th_ice_note_check(struct th_ice *ice, const struct th_address *source, bool nominates,
                       uint64_t now_us);
/* A check has come again, from another `source`. True if `copy` overtook it; its move is undone. */
bool th_ice_note_original(struct th_ice *ice, const struct th_address *source,
                          const struct th_ice_check *copy, uint64_t now_us);
/* The handshake went on at `source`. A client may use any checked path until it nominates one. */
void th_ice_note_handshake(struct th_ice *ice, const struct th_address *source, uint64_t now_us);
/* So many fresh authentic packets came on the path in use since the last call. */
void th_ice_note_packets(struct th_ice *ice, uint64_t count, uint64_t now_us);

/* Leaves a silent path for one that the client checks. False if none was heard for `timeout_us`. */
bool th_ice_review(struct th_ice *ice, uint64_t timeout_us, uint64_t now_us);
