/*
 * One flight of handshake messages (RFC 6347 4.2.4), put together from its fragments. Nothing in a
 * fragment shows who sent it, so a later one replaces an earlier one, and the signature decides.
 */
#pragma once

#include "control/webrtc/dtls/record.h"

#define TH_DTLS_MESSAGE_HEADER_LEN 12
#define TH_DTLS_MESSAGE_MAX 16384 /* bytes after the header */
#define TH_DTLS_FLIGHT_MAX 5      /* messages */

enum th_dtls_flight_kind {
    TH_DTLS_NO_FLIGHT, /* it takes no message */
    TH_DTLS_CLIENT_HELLO,
    TH_DTLS_SERVER_FLIGHT, /* ServerHello to ServerHelloDone, or a HelloVerifyRequest */
    TH_DTLS_CLIENT_FLIGHT, /* Certificate to CertificateVerify */
};

struct th_dtls_message {
    /* The header as a transcript has it, the body, and a "has arrived" flag for each body byte. */
    uint8_t *bytes;
    size_t len; /* of the body */
    size_t missing;
};

struct th_dtls_flight {
    enum th_dtls_flight_kind kind;
    uint16_t first; /* the message_seq of messages[0] */
    struct th_dtls_message messages[TH_DTLS_FLIGHT_MAX];
};

/* Frees a flight's messages, and sets which it takes from now on. A new flight must be zeroed. */
void th_dtls_flight_reset(struct th_dtls_flight *flight, enum th_dtls_flight_kind kind,
                          uint16_t first);

/* Takes the fragments in a handshake record. False if none belongs to this flight. */
bool th_dtls_flight_add(struct th_dtls_flight *flight, const struct th_dtls_record *record);

/* Returns the number of messages in the flight if it is whole, and otherwise 0. */
size_t th_dtls_flight_count(const struct th_dtls_flight *flight);

/* Whether the flight holds a well-formed HelloVerifyRequest, which th_dtls_flight_count ignores. */
bool th_dtls_flight_has_cookie(const struct th_dtls_flight *flight);

/* Appends the first `count` messages, which must be whole. */
bool th_dtls_flight_write(const struct th_dtls_flight *flight, size_t count, BIO *transcript);

/* Writes a record's body with `len` bytes of the message, from `offset` on. */
void th_dtls_message_fragment(uint8_t *out, const struct th_dtls_message *message, size_t offset,
                              size_t len);

static inline const uint8_t *th_dtls_message_body(const struct th_dtls_message *message)
{
    return message->bytes + TH_DTLS_MESSAGE_HEADER_LEN;
}
