/* Where a burst starts: its frames are sorted by kind, looked up, and passed to the next stages. */
#pragma once

#include "datapath/ingress/ingress.h"

/* Each handles one burst, and returns its size. */
unsigned th_receive_from_port(struct th_ingress *ingress);
unsigned th_receive_from_workers(struct th_ingress *ingress, struct rte_ring *inbox);
