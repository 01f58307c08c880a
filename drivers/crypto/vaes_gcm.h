/* The vaes driver's key, and the AES-GCM calls that read it. */
#pragma once

#include "crypto/driver.h"

#include <emmintrin.h>

#define TH_VAES_POWERS 8

/* Overlays the front of a th_gcm_key. AES-128 uses exactly five cache lines of it. */
struct th_vaes_key {
    __m128i powers[TH_VAES_POWERS + 1]; /* of the hash key, from H^8 down to H^0 */
    __m128i round_keys[15];
};

unsigned th_vaes_gcm_seal(struct th_crypto *crypto, struct th_gcm_job *jobs, unsigned count);
unsigned th_vaes_gcm_open(struct th_crypto *crypto, struct th_gcm_job *jobs, unsigned count);
