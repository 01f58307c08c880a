/* SRTCP (RFC 3711 3.4, RFC 7714 9). The caller owns the indexes, as in batch.h. */
#pragma once

#include <twinhop/status.h>

#include "srtp/layer.h"

/* The first header and its SSRC stay clear. */
#define TH_SRTCP_CLEAR_LEN 8

/* Seals `len` bytes in place, in a buffer of `size`, and updates `len`. */
enum th_status th_srtcp_seal(struct th_crypto *crypto, const struct th_layer *layer,
                             uint8_t *packet, size_t *len, size_t size, uint32_t index);

/*
 * Opens into `plain`, which is `packet` itself or another buffer of at least `len` bytes. On TH_OK
 * it updates `len` and gives the packet's index, which the caller checks for replay.
 */
enum th_status th_srtcp_open(struct th_crypto *crypto, const struct th_layer *layer,
                             const uint8_t *packet, size_t *len, uint8_t *plain, uint32_t *index);
