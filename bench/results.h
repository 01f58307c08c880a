/* The medians, and the two ways to print them. */
#pragma once

#include <stdio.h>

#include "engine.h"
#include "options.h"

typedef struct result workload_results[ENGINE_KINDS];

/* Prints the CPU, the crypto driver and the baseline of this run. */
void print_conditions(FILE *out, const struct options *options);
void print_table(const struct options *options, const workload_results *results);
void print_json(const struct options *options, const workload_results *results);
