/* The fan-out of a driver that has no lanes. */
#pragma once

#include "crypto/engine.h"

/* Gives the engine a gcm_fan_out that passes each copy to its gcm_seal. */
void th_crypto_add_fan_out(struct th_crypto *crypto);
