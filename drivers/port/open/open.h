/* Opening the port that the configuration names. port/open/eal.h must have started DPDK. */
#pragma once

#include "port/port.h"

/*
 * `config->device` may also name an ethdev that already exists, such as an in-memory one. On
 * failure this returns a negative errno, and `message` says what to do.
 */
int th_port_open(struct th_port **port, const struct th_port_config *config, unsigned workers,
                 char *message, size_t message_size);
