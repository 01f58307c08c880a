/* twinhop-bench gives every engine of every workload a slice in turn, and reports the medians. */
#include <stdlib.h>
#include <unistd.h>

#include "cpus.h"
#include "nic.h"
#include "results.h"

#define ROUNDS 31
#define QUICK_ROUNDS 9
#define SLICE_NS 15000000
#define QUICK_SLICE_NS 10000000

static struct engine *engines[WORKLOADS_MAX][ENGINE_KINDS];
static struct result rounds[WORKLOADS_MAX][ENGINE_KINDS][ROUNDS];

/* On a terminal this rewrites one line. Elsewhere it prints only the milestones, a line each. */
static void progress(bool milestone, const char *text, const char *detail)
{
    if (isatty(STDERR_FILENO))
        fprintf(stderr, "\r\033[K%s%s", text, detail);
    else if (milestone)
        fprintf(stderr, "%s%s\n", text, detail);
}

/* NSS gets slower with every key that a process holds, so each workload's libsrtp has its own. */
static void fork_engines(const struct options *options, unsigned i)
{
    const struct workload *workload = &options->chosen[i];
    const bool *wanted = options->engines[i];
    if (wanted[ENGINE_LIBSRTP] || wanted[ENGINE_LIBSRTP_UDP]) {
        progress(false, "Setting up libsrtp for ", workload->name);
        engines_fork(&engines[i][ENGINE_LIBSRTP], libsrtp_engines_new, workload, NULL);
    }
    progress(false, "", "");
    if (wanted[ENGINE_MEMIF] &&
        !engines_fork(&engines[i][ENGINE_MEMIF], memif_engines_new, workload, options->crypto)) {
        if (options->engines_named)
            die("%s cannot run", engine_names[ENGINE_MEMIF]);
        fprintf(stderr, "twinhop-bench: %s is left out\n", engine_names[ENGINE_MEMIF]);
    }
}

static void make_engines(const struct options *options, unsigned i)
{
    const struct workload *workload = &options->chosen[i];
    const bool *wanted = options->engines[i];
    struct engine **row = engines[i];
    progress(true, "Setting up ", workload->name);
    row[ENGINE_TWINHOP] = relay_engine_new(workload, options->crypto);
    if (wanted[ENGINE_SOFTWARE_CHECKSUMS])
        row[ENGINE_SOFTWARE_CHECKSUMS] = relay_engine_with_checksums(row[ENGINE_TWINHOP]);
    if (wanted[ENGINE_IPSEC_MB])
        row[ENGINE_IPSEC_MB] = relay_engine_new(workload, "ipsec-mb");
    if (wanted[ENGINE_VAES])
        row[ENGINE_VAES] = relay_engine_new(workload, "vaes");
    if (wanted[ENGINE_2_WORKERS])
        row[ENGINE_2_WORKERS] = relay_engine_with_handover(workload, options->crypto);
    if (wanted[ENGINE_FLOOR])
        row[ENGINE_FLOOR] = floor_engine_new(workload, options->crypto);
}

static void set_up(const struct options *options)
{
    unsigned queues = options->chosen[0].workers;
    for (unsigned i = 0; i < options->count; i++) {
        fork_engines(options, i);
        if (options->engines[i][ENGINE_2_WORKERS] && queues < HANDOVER_WORKERS)
            queues = HANDOVER_WORKERS;
    }
    nic_open(queues);
    /* The CPUs of a virtual machine differ in speed from one minute to the next. */
    cpus_pin(0);
    for (unsigned i = 0; i < options->count; i++)
        make_engines(options, i);
}

static void run_round(const struct options *options, unsigned round)
{
    for (unsigned i = 0; i < options->count; i++) {
        for (unsigned kind = 0; kind < ENGINE_KINDS; kind++) {
            if (engines[i][kind] && options->engines[i][kind])
                rounds[i][kind][round] =
                    engine_measure(engines[i][kind], options->quick ? QUICK_SLICE_NS : SLICE_NS);
        }
    }
}

static int by_pps(const void *a, const void *b)
{
    double left = ((const struct result *)a)->pps;
    double right = ((const struct result *)b)->pps;
    return (left > right) - (left < right);
}

int main(int argc, char **argv)
{
    struct options options;
    cpus_find();
    options_parse(&options, argc, argv);
    print_conditions(options.json ? stderr : stdout, &options);
    fflush(stdout);
    set_up(&options);

    unsigned count = options.quick ? QUICK_ROUNDS : ROUNDS;
    for (unsigned round = 0; round < count; round++) {
        char detail[32];
        snprintf(detail, sizeof(detail), "%u of %u", round + 1, count);
        progress(round % 10 == 0, "Round ", detail);
        run_round(&options, round);
    }

    workload_results results[WORKLOADS_MAX] = {0};
    for (unsigned i = 0; i < options.count; i++) {
        for (unsigned kind = ENGINE_KINDS; kind-- > 0;) {
            if (!engines[i][kind])
                continue;
            qsort(rounds[i][kind], count, sizeof(struct result), by_pps);
            results[i][kind] = rounds[i][kind][count / 2];
            engines[i][kind]->free(engines[i][kind]);
        }
    }
    nic_close();
    progress(false, "", "");
    (options.json ? print_json : print_table)(&options, (const workload_results *)results);
    return EXIT_SUCCESS;
}
