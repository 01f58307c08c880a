/* The ways in which one video can be sent to an adaptive peer, from the worst to the best. */
#pragma once

#include "datapath/tables/stream.h"

/* Fills in `ladder` for the allocator, and in `choices` what each of its steps stands for. */
void th_ladder_build(struct th_ladder *ladder, struct th_layer_choice choices[TH_LADDER_STEPS],
                     struct th_share *share, uint64_t now);
