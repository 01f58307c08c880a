/* The vaes driver: an ipsec-mb engine whose AES-GCM keys and calls are replaced. */
#pragma once

#include "crypto/driver.h"

bool th_vaes_usable(enum th_isa cap);
struct th_crypto *th_vaes_new(enum th_isa cap, const char **reason);
