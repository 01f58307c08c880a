/*
 * A participant's side of a hop: it carries RTP between a local program and the relay. It has one
 * thread, and prints its warnings and the reason for each failure on standard error. This is not
 * part of libtwinhop.
 */
#pragma once

#include "endpoint/runtime/counters.h"
#include "endpoint/runtime/options.h"

struct th_endpoint;

/* Reads the keys and their state, or returns NULL. `options` must outlive the endpoint. */
struct th_endpoint *th_endpoint_new(const struct th_endpoint_options *options);
void th_endpoint_free(struct th_endpoint *endpoint);

/* Opens the sockets. Call this once, before th_endpoint_run(). */
bool th_endpoint_open(struct th_endpoint *endpoint);

/* Returns whether the endpoint is to go on. */
typedef bool th_endpoint_handler(struct th_endpoint *endpoint, int fd);

/*
 * Runs until the duration is over, something fails, or `on_control` says to stop. That handler is
 * called whenever `control_fd` is readable. Returns false after a failure.
 */
bool th_endpoint_run(struct th_endpoint *endpoint, int control_fd, th_endpoint_handler *on_control);

/*
 * Reads the key file again. Returns 0, or -ECANCELED if the keys were refused and nothing has
 * changed. Any other negative errno ends the run.
 */
int th_endpoint_reload(struct th_endpoint *endpoint);

/* The port of the socket that faces the relay. */
unsigned th_endpoint_port(const struct th_endpoint *endpoint);
enum th_suite th_endpoint_suite(const struct th_endpoint *endpoint);
const struct th_endpoint_counters *th_endpoint_counters(const struct th_endpoint *endpoint);
