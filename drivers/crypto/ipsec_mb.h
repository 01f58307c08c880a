/* The default driver, on Intel's ipsec-mb library. */
#pragma once

#include "crypto/driver.h"

bool th_ipsec_mb_usable(enum th_isa cap);
struct th_crypto *th_ipsec_mb_new(enum th_isa cap, const char **reason);
