/* Gives an engine the vaes driver's AES-GCM on 512-bit registers. */
#pragma once

#include "crypto/driver.h"

void th_vaes_add_avx512(struct th_crypto *crypto);
