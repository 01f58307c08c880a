/* The signature in a flight, checked before OpenSSL sees it, since OpenSSL gives no second try. */
#pragma once

#include "control/webrtc/dtls/flight.h"

/*
 * Whether a whole flight is signed, for this very handshake, with the key of the certificate in it.
 * Whose certificate that is, these do not ask.
 */
bool th_dtls_server_flight_signed(const struct th_dtls_flight *flight, const SSL *client);
bool th_dtls_client_flight_signed(const struct th_dtls_flight *flight,
                                  const struct th_dtls_flight *client_hello,
                                  const struct th_dtls_flight *server_flight);
