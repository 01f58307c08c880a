/* Opens listening sockets. When that fails, the error says what the operator can do about it. */
#pragma once

#include "control/error.h"
#include "net/address.h"

/* Both return a non-blocking descriptor, or a negative errno with `error`. */

/*
 * The socket has mode 0600, and replaces one that nobody answers on. The last directory of the path
 * is made if it is missing.
 */
int th_listen_unix(const char *path, struct th_error *error);
int th_listen_tcp(const struct th_address *address, struct th_error *error);
