/*
 * Either side of DTLS-SRTP (RFC 5764), over datagrams that its owner carries.
 *
 * OpenSSL answers many a bad record with a fatal error, and which ones depends on its version. So
 * it is given only records that have authenticated and flights whose signature holds.
 */
#pragma once

#include <sys/time.h>
#include <twinhop/dtls.h>

#include "control/webrtc/common/stats.h"
#include "control/webrtc/dtls/certificate.h"
#include "control/webrtc/dtls/flight.h"

/* What all sessions share. */
struct th_dtls_context {
    SSL_CTX *context;
    BIO_METHOD *datagrams;
    unsigned datagram_max;
    uint8_t fingerprint[SHA256_DIGEST_LENGTH];
};

/* Close the context even if this fails. */
bool th_dtls_context_open(struct th_dtls_context *shared, unsigned datagram_max);
void th_dtls_context_close(struct th_dtls_context *shared);

enum th_dtls_state {
    TH_DTLS_HANDSHAKING,
    TH_DTLS_CONNECTED,
    TH_DTLS_CLOSED, /* by the peer */
    TH_DTLS_FAILED,
};

/*
 * One DTLS association. Its owner zeroes it, fills in the first four members, and never moves it.
 */
struct th_dtls {
    const struct th_dtls_context *shared;
    const struct th_fingerprints *expected;
    void (*send)(struct th_dtls *dtls, const uint8_t *data, size_t len);
    bool is_client;

    enum th_dtls_state state;
    const char *failure; /* static; set with TH_DTLS_FAILED */
    /* Static text: the latest sign, which may be forged, of what a handshake is stuck on. */
    const char *last_problem;
    SSL *ssl; /* made for the ClientHello */
    const uint8_t *input;
    size_t input_len;
    /*
     * Counts the plaintext records given to OpenSSL, which sees these numbers and not the peer's.
     */
    uint64_t plain_records;
    bool withholds_alerts;

    struct th_dtls_flight awaited;
    struct th_dtls_flight client_hello; /* a server keeps these two for the client's signature */
    struct th_dtls_flight server_flight;
    struct {
        unsigned count;
        uint64_t first_us;
        uint8_t digest[SHA256_DIGEST_LENGTH]; /* of the latest */
        uint64_t digest_us;                   /* when that one first came */
    } refused;                                /* flights */

    struct th_dtls_read_key read_key;
    uint64_t next_sequence; /* the lowest that a record of epoch 1 may have */
};

/* These three may send, and may change `state`. */

/* A client sends its ClientHello, unless it has. A server does nothing. */
void th_dtls_start(struct th_dtls *dtls);
/* A datagram is accepted if any of its records is. */
enum th_webrtc_drop th_dtls_receive(struct th_dtls *dtls, const uint8_t *data, size_t len,
                                    uint64_t now_us);
void th_dtls_retransmit(struct th_dtls *dtls);

/*
 * If a flight awaits its answer, returns true and sets `wait` to the time until th_dtls_retransmit
 * is due.
 */
bool th_dtls_timeout(struct th_dtls *dtls, struct timeval *wait);

/*
 * Exports the SRTP keys once the state is TH_DTLS_CONNECTED. Returns TH_SUITE_NONE if no profile
 * was agreed. The caller wipes both keys.
 */
enum th_suite th_dtls_export(struct th_dtls *dtls, struct th_dtls_keys *rx,
                             struct th_dtls_keys *tx);

/* Sends close_notify if the handshake was completed, and frees what it holds. */
void th_dtls_close(struct th_dtls *dtls);
