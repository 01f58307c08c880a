/* Counter mode under keys that are not expanded, for the drivers that have AES-NI. */
#pragma once

#include "crypto/driver.h"

unsigned th_aesni_ctr_once(struct th_crypto *crypto, const struct th_ctr_once_job *jobs,
                           unsigned count);
