/* The command line of `twinhop endpoint`. */
#pragma once

#include "endpoint/runtime/options.h"

/*
 * Fills in zeroed options. Returns false if the command is over, with its exit status in `status`.
 */
bool th_endpoint_options_parse(struct th_endpoint_options *options, int argc, char **argv,
                               int *status);
