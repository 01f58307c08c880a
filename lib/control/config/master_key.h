/* A master key and salt as text: base64, as in SDES (RFC 4568 6.1). */
#pragma once

#include "control/config/spec.h"
#include "control/config/value.h"

void th_value_master_key(struct th_value value, enum th_suite suite, uint8_t key[TH_MASTER_MAX],
                         struct th_key_params *params);
json_t *th_master_key_to_json(enum th_suite suite, const uint8_t key[TH_MASTER_MAX]);
/* The same, followed by its lifetime and MKI if it has them. */
json_t *th_key_params_to_json(enum th_suite suite, const uint8_t key[TH_MASTER_MAX],
                              const struct th_key_params *params);
