/* The relay's life: starting its parts in order, reloading, and stopping. */
#pragma once

#include "control/config/config.h"

/* Reads and checks the file, and logs what is wrong. Free `config` either way. */
bool daemon_load_config(struct th_config *config, const char *path);

/* Relays until SIGTERM or SIGINT. If it cannot start, it logs the reason and returns false. */
bool daemon_run(struct th_config *config, int eal_argc, char **eal_argv);
