/* The command line of `twinhop endpoint`. */
#pragma once

#include "endpoint/runtime/options.h"

/* Fills in zeroed options. False if the command is over, and `status` is then its exit status. */
bool th_endpoint_options_parse(struct th_endpoint_options *options, int argc, char **argv,
                               int *status);
