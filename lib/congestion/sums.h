/* Hands the bytes that th_controller_sent has added up to the parts of the controller. */
#pragma once

#include "congestion/state.h"

/* The part of th_controller_sent for a packet that cannot be added up with others. */
void th_controller_enter(struct th_controller *controller, enum th_traffic traffic, size_t size,
                         uint64_t now);

/* It comes before whatever reads the bytes that were sent, or moves the timeline on. */
void th_sums_enter(struct th_controller *controller);
/* It follows whatever moves the timeline on, or may start or end a probe. */
void th_sums_resume(struct th_controller *controller);
