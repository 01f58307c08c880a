/* What the SRTP tests share. Each program runs on the crypto driver that its argument names. */
#pragma once

#include <errno.h>
#include <string.h>

#include <twinhop/twinhop.h>

#include "rtp/rtp.h"
#include "unit.h"

#define SSRC 0xcafebabe
#define DOUBLE TH_DOUBLE_AEAD_AES_128_GCM
#define GCM TH_AEAD_AES_128_GCM
#define CM TH_AES_CM_128_HMAC_SHA1_80

extern const char *driver;
extern struct th_crypto *engine;
extern const enum th_suite suites[6];

int run_on_driver(int argc, char **argv, const char *name, const CU_TestInfo *tests);

/* Packets and sessions from these calls last until the program ends. */
struct th_packet *from_bytes(const uint8_t *bytes, size_t len);
struct th_packet *from_hex(const char *hex);
struct th_packet *copy_of(const struct th_packet *packet);
/* Payload type 96, and 20 bytes of payload. */
struct th_packet *media(uint32_t ssrc, uint16_t seq);
/* SEQ 1, with `csrcs` CSRCs and then, unless `block` is empty, that extension block. */
struct th_packet *with_header(unsigned csrcs, const char *block);
struct th_packet *report(uint32_t ssrc);
bool same_packet(const struct th_packet *a, const struct th_packet *b);
bool has_bytes(const struct th_packet *packet, size_t offset, const char *hex);

/* TH_MASTER_MAX bytes that differ for each number below 64. */
const uint8_t *key(unsigned number);
/* Under a double suite the inner key is key(0). */
struct th_session_config config_of(enum th_suite suite, unsigned key_number);
struct th_sender *sender_of(struct th_session_config config);
struct th_receiver *receiver_of(struct th_session_config config);

/* Each asserts success and returns its result. */
struct th_packet *sealed(struct th_sender *sender, struct th_packet *packet);
struct th_packet *sealed_rtcp(struct th_sender *sender, struct th_packet *packet);
struct th_packet *relayed(struct th_receiver *from, struct th_sender *to,
                          const struct th_packet *wire, struct th_forward changes);

/* Each opens a copy. */
enum th_status opening(struct th_receiver *receiver, const struct th_packet *wire);
enum th_status opening_rtcp(struct th_receiver *receiver, const struct th_packet *wire);

/* A packet with a good hop tag over any contents, as a relay could make it. */
struct th_packet *hop_sealed(struct th_session_config config, struct th_packet *packet);
