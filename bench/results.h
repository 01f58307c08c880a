/* The medians, and the two ways to print them. */
#pragma once

#include <stdio.h>

#include "options.h"

/* Zero for an engine that did not run. */
struct result {
    double pps;
    double gbps;
};

typedef struct result workload_results[ENGINE_KINDS];

/* Prints the CPU, the crypto driver and the baseline of this run. */
void print_conditions(FILE *out, const struct options *options);
void print_table(const struct options *options, const workload_results *results);
void print_json(const struct options *options, const workload_results *results);
