/* The body of a PATCH (RFC 8840 9). A lite agent needs no candidate, so only ufrags are read. */
#pragma once

#include <jansson.h>

#include "control/error.h"

#define TH_TRICKLE_MAX 65536 /* bytes */

/* `ufrags` are the offer's. Returns 0 if the fragment is valid and names no other, or -EINVAL. */
int th_trickle_check(const char *text, size_t len, const json_t *ufrags, struct th_error *error);
