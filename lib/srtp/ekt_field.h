/* The framing of the EKT field that follows the SRTP tag (RFC 8870 4.1). No key is needed. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define TH_EKT_SHORT 0x00
#define TH_EKT_FULL 0x02
/* What follows the ciphertext of a Full field: SPI, epoch, length and type. */
#define TH_EKT_FULL_TRAILER 7
/* Every suite has a key of 128 or 256 bits, which key wrap makes 40 or 56 bytes (RFC 5649 4.1). */
#define TH_EKT_FULL_LEN_128 (40 + TH_EKT_FULL_TRAILER)
#define TH_EKT_FULL_LEN_256 (56 + TH_EKT_FULL_TRAILER)
#define TH_EKT_FIELD_MAX TH_EKT_FULL_LEN_256

/*
 * The length of the field that ends these bytes, or 0 if it is invalid or longer than they are.
 * No tag covers a field, and a relay copies it to everyone. So a Full field must have one of its
 * two real lengths, and one of an unknown type, which RFC 8870 lets be 1,027 bytes, is no longer.
 */
size_t th_ekt_field_len(const uint8_t *bytes, size_t len);
