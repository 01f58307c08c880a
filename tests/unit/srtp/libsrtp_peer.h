/* libsrtp as the other end of one layer. The caller frees each session. */
#pragma once

#include <srtp2/srtp.h>

#include "support.h"

int run_with_libsrtp(int argc, char **argv, const char *name, const CU_TestInfo *tests);

srtp_t peer(const struct th_session_config *config, bool inner, srtp_ssrc_type_t direction);
srtp_t peer_with_mki(const struct th_session_config *config, srtp_ssrc_type_t direction,
                     const uint8_t *mki, size_t mki_len);
bool by_libsrtp(srtp_err_status_t (*call)(srtp_t, void *, int *), srtp_t session,
                struct th_packet *packet);
