/* One session's ICE-lite agent (RFC 8445 2.5), which answers checks and never sends any. */
#pragma once

#include "control/webrtc/common/stats.h"
#include "control/webrtc/ice/selection.h"
#include "control/webrtc/ice/stun.h"

void th_ice_directory_init(struct th_ice_directory *directory);

/* The agent must be zeroed, and must not move afterwards. Close it even if this fails. */
bool th_ice_open(struct th_ice *ice, struct th_ice_directory *directory, const char *remote_ufrag,
                 uint64_t now_us);
void th_ice_close(struct th_ice *ice);

struct th_ice_result {
    struct th_ice *ice; /* set for a check that passed and may have changed `selected` */
    size_t len;         /* of the response; 0 if there is none */
    uint8_t response[TH_STUN_RESPONSE_MAX];
};

/* Takes a STUN datagram. Nothing changes and nothing is answered unless it is authentic. */
enum th_webrtc_drop th_ice_receive(struct th_ice_directory *directory, const uint8_t *data,
                                   size_t len, const struct th_address *source, uint64_t now_us,
                                   struct th_ice_result *result);

/* Returns the agent that last accepted a check from this address, or NULL. */
struct th_ice *th_ice_at(const struct th_ice_directory *directory,
                         const struct th_address *address);
