/* A session's STUN and DTLS: consent, the handshake, and the address that media goes to. */
#pragma once

#include "control/webrtc/session/session.h"

/* The listener for TH_NOTICE_SESSION. Its context is the th_webrtc. */
th_notice_fn th_transport_receive;
/* Sets up ICE, DTLS and their timers. Freeing the session undoes that, also after a failure. */
bool th_transport_open(struct th_webrtc_session *session, const char *remote_ufrag);
/* For how long the client has sent no fresh check and no fresh packet. */
uint64_t th_transport_silence_us(struct th_webrtc_session *session);
