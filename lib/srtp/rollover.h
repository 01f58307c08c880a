/*
 * Finds the rollover counter of a packet whose index is unknown. Nothing here allocates, locks or
 * keeps state, and no keystream or tag that it makes outlives the call.
 *
 * Under GCM the counter is solved for, so one packet gives any of the 2^32, for two passes of the
 * cipher. A forgery may then be right under any counter, which leaves 96 bits of the 128-bit tag.
 *
 * Under AES-CM it is searched for, with one pass of SHA-1 and two or three blocks a guess. The SEQ
 * chooses the guesses, counted in rollovers from `from_index`:
 *
 *   tag      guesses  every packet  48 in a row  16,384 in a row  a forgery passes
 *   80 bits  32       4             1,156        66,692           2^-75
 *   32 bits  4        2             98                            2^-30
 *
 * A forgery that passes can move a window far ahead of its stream. So under a 32-bit tag a caller
 * should search only while a stream is silent, or wait until a second packet agrees.
 */
#pragma once

#include "srtp/layer.h"

/* What `scratch` must hold beyond the packet's length. */
#define TH_ROLLOVER_SCRATCH_EXTRA 64

/*
 * Takes a parsed SRTP packet, without any EKT field, and only reads it. On true the caller checks
 * `index` for replay and opens the packet there. Under GCM it may lie below `from_index`.
 */
bool th_rollover_find(struct th_crypto *crypto, const struct th_layer *layer, const uint8_t *packet,
                      size_t len, size_t header_len, uint64_t from_index, uint8_t *scratch,
                      uint64_t *index);

/*
 * Does the same under GCM alone, for a header in a separate buffer, as the inner layer's is. The
 * tag follows the `len` bytes of `ciphertext`, which may be `scratch` itself.
 */
bool th_rollover_solve(struct th_crypto *crypto, const struct th_layer *layer,
                       const uint8_t *header, size_t header_len, const uint8_t *ciphertext,
                       size_t len, uint8_t *scratch, uint64_t *index);
