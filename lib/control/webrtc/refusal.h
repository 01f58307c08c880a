/* Refused requests, and their lines in the log. */
#pragma once

#include "control/http/request.h"

struct th_webrtc;

/* Logs `request->error` and sends it. */
void th_webrtc_refuse(struct th_webrtc *webrtc, struct th_request *request);
/* Arranges to log the response if it is a refusal that th_webrtc_refuse did not send. */
void th_webrtc_watch_for_refusal(struct th_webrtc *webrtc, struct th_request *request);
