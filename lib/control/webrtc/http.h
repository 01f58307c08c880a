/* The routes of the WebRTC listener. The context of each is the th_webrtc. */
#pragma once

#include "control/api/router.h"

struct th_webrtc;

extern const struct th_route th_webrtc_routes[];

/* For every request, so that any refusal is logged and a page of another origin can read it. */
th_handler_fn th_webrtc_prepare;

/* refusal.c */

/* Logs `request->error` and sends it. */
void th_webrtc_refuse(struct th_webrtc *webrtc, struct th_request *request);
/* Has the answer logged if it turns out to be a refusal that th_webrtc_refuse did not send. */
void th_webrtc_watch_for_refusal(struct th_webrtc *webrtc, struct th_request *request);

/* page.c */
th_handler_fn th_webrtc_get_page;
