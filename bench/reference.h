/* libsrtp, as the baseline and as the independent check of the relay's output. */
#pragma once

#include <srtp2/srtp.h>

#include "workload.h"

/* Makes a session for `ssrcs`. If that is NULL, the session protects any SSRC. */
srtp_t reference_session(const struct workload *workload, unsigned peer, enum direction direction,
                         const uint32_t *ssrcs, unsigned count);

/* Names libsrtp's version and the crypto library under it, which decides its speed. */
const char *reference_name(void);
bool reference_is_on_nss(void);

/* Ends the program unless this datagram is what the relay should send to `subscriber`. */
void reference_check(const struct workload *workload, unsigned subscriber, uint8_t *datagram,
                     size_t len);
