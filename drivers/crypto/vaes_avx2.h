/* Gives an engine the vaes driver's AES-GCM on 256-bit registers. */
#pragma once

#include "crypto/driver.h"

void th_vaes_add_avx2(struct th_crypto *crypto);
