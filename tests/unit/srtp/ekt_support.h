/* What the EKT tests share. */
#pragma once

#include "srtp/ekt_field.h"
#include "srtp/receiver.h"
#include "srtp/sender.h"
#include "support.h"

#define FULL_LEN 47 /* with a 128-bit key */

/* A different set for each SPI below 10. */
const struct th_ekt_params *params(uint16_t spi);
/* An endpoint with the set of SPI 1, and a relay with none. */
struct th_session_config with_ekt(enum th_suite suite, unsigned key_number);
struct th_session_config carrying(unsigned key_number);

/* These set the sender's timers, so that no test depends on the clock. */
struct th_packet *send_when(struct th_sender *sender, uint16_t seq, bool full_field_due);
void keep_old_key(struct th_sender *sender, bool keep);

bool is_full(const struct th_packet *wire);
const uint8_t *full_field_of(const struct th_packet *wire);
/* A copy that ends in another field. */
struct th_packet *with_field(const struct th_packet *wire, const uint8_t *field, size_t len);
