/* Hands the bytes that th_controller_sent has added up to the parts of the controller. */
#pragma once

#include "congestion/controller.h"

/* It comes before whatever reads the bytes that were sent, or moves the timeline on. */
void th_sums_enter(struct th_controller *controller);
/* It follows whatever moves the timeline on, or may start or end a probe. */
void th_sums_resume(struct th_controller *controller);
