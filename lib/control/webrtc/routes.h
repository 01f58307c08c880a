/* The routes of the WebRTC listener. The context of each is the th_webrtc. */
#pragma once

#include "control/http/router.h"

extern const struct th_http_route th_webrtc_routes[];

/*
 * Runs before every request, so that any refusal is logged and a page of another origin can read
 * the response.
 */
th_handler_fn th_webrtc_prepare;
