/* Turns an offer into a session, if the limits and the name allow one. */
#pragma once

#include "control/webrtc/session/session.h"

/*
 * A publisher's token makes the peer `name`; a viewer's watches it. A dead session of the same
 * token gives up its name or its place. Returns NULL with `error`, having changed nothing, or the
 * session and an `answer` that the caller frees.
 */
struct th_webrtc_session *th_webrtc_session_open(struct th_webrtc *webrtc,
                                                 struct th_access_token *token, const char *name,
                                                 const struct th_sdp *offer, struct th_sdp **answer,
                                                 struct th_error *error);
