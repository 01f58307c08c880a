/* What the served sections of an offer send and receive: their streams and their feedback. */
#pragma once

#include "offer.h"

#define TH_LEARN_SSRCS_MAX 64

/* Adds the members for streams and feedback that `peer` lacks. */
void th_offer_describe_streams(const struct th_offer *offer, json_t *peer);
