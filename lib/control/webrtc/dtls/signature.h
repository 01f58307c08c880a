/* Checks a flight's signature before OpenSSL sees it, since OpenSSL gives no second try. */
#pragma once

#include "control/webrtc/dtls/flight.h"

/*
 * Whether a whole flight is signed, for this very handshake, with the key of the certificate in it.
 * These calls do not check whose certificate that is.
 */
bool th_dtls_server_flight_signed(const struct th_dtls_flight *flight, const SSL *client);
bool th_dtls_client_flight_signed(const struct th_dtls_flight *flight,
                                  const struct th_dtls_flight *client_hello,
                                  const struct th_dtls_flight *server_flight);
