/* Where a burst starts: its frames are sorted by kind, looked up, and passed to the next stages. */
#pragma once

#include "datapath/ingress/ingress.h"

/* Takes a burst from the worker's queue and one from its inbox, and returns their frames' number.
 */
unsigned th_receive(struct th_ingress *ingress, bool has_queue);
