/* Turns an offer into a session, if the limits and the name allow one. */
#pragma once

#include "control/webrtc/session/session.h"

/*
 * With a publisher's token this makes the peer `name`, and with a viewer's it watches that peer. A
 * dead session of the same token gives up its name or its place under the limits. Returns the
 * session and an `answer` that the caller frees. On failure it changes nothing, and returns NULL
 * with `error`.
 */
struct th_webrtc_session *th_webrtc_session_open(struct th_webrtc *webrtc,
                                                 struct th_access_token *token, const char *name,
                                                 const struct th_sdp *offer, struct th_sdp **answer,
                                                 struct th_error *error);
