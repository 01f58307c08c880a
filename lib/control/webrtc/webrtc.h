/* Makes peers of WebRTC clients, by WHIP, WHEP, ICE-lite and DTLS-SRTP, on the control core. */
#pragma once

#include "control/webrtc/common/stats.h"
#include "control/webrtc/session/setup.h"

struct th_webrtc;

/* Returns 0 or a negative errno. The error's field is the key of the file that is at fault. */
int th_webrtc_new(struct th_webrtc **out, const struct th_webrtc_setup *setup,
                  struct th_error *error);
/* Closes every session. Call it once the event loop has ended, while the workers still run. */
void th_webrtc_free(struct th_webrtc *webrtc);

/*
 * Returns the answer to POST /v1/rooms/{room}/tokens, which the caller owns, or NULL with `error`.
 */
json_t *th_webrtc_mint(struct th_webrtc *webrtc, const char *room, const json_t *request,
                       struct th_error *error);
/* Revokes a token and ends its sessions. Returns 0 or a negative errno. */
int th_webrtc_revoke(struct th_webrtc *webrtc, const char *room, const char *id,
                     struct th_error *error);

extern const char *const th_webrtc_drop_names[TH_WEBRTC_DROP_COUNT];

struct th_webrtc_stats th_webrtc_stats(const struct th_webrtc *webrtc);
