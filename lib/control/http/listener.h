/* Listening sockets, which say what to do when they cannot be had. */
#pragma once

#include "control/error.h"
#include "net/address.h"

/* Both return a non-blocking descriptor, or a negative errno with `error`. */

/* Mode 0600. It replaces a socket that nobody answers on, and makes the last directory. */
int th_listen_unix(const char *path, struct th_error *error);
int th_listen_tcp(const struct th_address *address, struct th_error *error);
