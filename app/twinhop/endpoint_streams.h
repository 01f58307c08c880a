/*
 * The options of `twinhop endpoint` that name streams. Each returns false for a value that it
 * cannot take, and prints the reason unless that is the value's form.
 */
#pragma once

#include "endpoint/runtime/options.h"

bool th_take_to(struct th_endpoint_options *options, const char *text);
bool th_take_rtx(struct th_endpoint_options *options, const char *text);
bool th_take_fec(struct th_endpoint_options *options, const char *text);
bool th_take_clock_rate(struct th_endpoint_options *options, const char *text);
bool th_take_roc(struct th_endpoint_options *options, const char *text, enum th_counter counter);
bool th_take_layers(struct th_endpoint_options *options, const char *text);

/* Checks the streams against each other, and gives each its destination. Call this last. */
bool th_finish_streams(struct th_endpoint_options *options);
