/* The portable driver, on OpenSSL. */
#pragma once

#include "crypto/driver.h"

struct th_crypto *th_openssl_new(enum th_isa cap, const char **reason);
