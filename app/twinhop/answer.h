/* The relay's answer to an offer (RFC 3264 6). It takes every codec and extension that it can. */
#pragma once

#include "offer.h"

/*
 * Makes the answer, and adds to `peer` what the two agree on: header extensions, their privacy,
 * and a random tx_key unless it has one. `relay` is IP:PORT.
 */
enum th_exit th_offer_answer(const struct th_offer *offer, const char *relay, json_t *peer,
                             struct th_sdp **answer);
