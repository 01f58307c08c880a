/* Giving an engine its own copy of ipsec-mb's error variable. */
#pragma once

#include "crypto/engine.h"

/* Does the work of th_crypto_isolate(). An engine of another driver is left as it is. */
bool th_ipsec_mb_isolate(struct th_crypto *crypto);
