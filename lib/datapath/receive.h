/* The first stage: frames in, sorted by kind and looked up. */
#pragma once

#include "datapath/worker.h"

/* Each handles one burst, and returns its size. */
unsigned th_receive_from_port(struct th_worker *worker);
unsigned th_receive_from_workers(struct th_worker *worker);
