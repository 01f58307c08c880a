/* The known-answer test of every new engine. */
#pragma once

#include "crypto/engine.h"

/* Says whether every operation of the engine gives its known answers. */
bool th_crypto_self_test(struct th_crypto *crypto);
