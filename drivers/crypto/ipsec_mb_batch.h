/* AES-CTR and HMAC-SHA1, the operations that run as ipsec-mb's multi-buffer jobs. */
#pragma once

#include "crypto/ipsec_mb_engine.h"

/* Adds those operations to an engine. */
void th_ipsec_mb_add_batched(struct th_ipsec_mb *engine);
