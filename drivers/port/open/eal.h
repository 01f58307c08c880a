/* Starting and stopping DPDK's EAL, which both drivers need for mbufs and rings. */
#pragma once

#include "port/config.h"

/*
 * Starts the EAL with one lcore for the caller and one per worker. `argv` holds the operator's EAL
 * arguments, without a program name. What they leave open is chosen to work on this machine, and
 * logged. On failure this returns a negative errno, and `message` says what to do.
 */
int th_eal_start(const struct th_port_config *config, unsigned workers, int argc, char **argv,
                 char *message, size_t message_size);
void th_eal_stop(void);
