/* twinhop-bench gives every engine of every workload a slice in turn, and reports the medians. */
#include <stdlib.h>
#include <unistd.h>

#include "engine.h"
#include "nic.h"
#include "results.h"

#define ROUNDS 31
#define QUICK_ROUNDS 9
#define SLICE_NS 15000000
#define QUICK_SLICE_NS 10000000

/* An engine, and its result in each round. */
struct series {
    struct engine *engine;
    struct result rounds[ROUNDS];
};

static struct series all_series[WORKLOADS_MAX][ENGINE_KINDS];

/* On a terminal this rewrites one line. Elsewhere it prints only the milestones, a line each. */
static void progress(bool milestone, const char *text, const char *detail)
{
    if (isatty(STDERR_FILENO))
        fprintf(stderr, "\r\033[K%s%s", text, detail);
    else if (milestone)
        fprintf(stderr, "%s%s\n", text, detail);
}

static void set_up(const struct options *options, const struct workload *workload,
                   struct series *row)
{
    progress(true, "Setting up ", workload->name);
    row[ENGINE_TWINHOP].engine = relay_engine_new(workload, options->crypto);
    if (options->engines[ENGINE_SOFTWARE_CHECKSUMS])
        row[ENGINE_SOFTWARE_CHECKSUMS].engine =
            relay_engine_with_checksums(row[ENGINE_TWINHOP].engine);
    if (options->engines[ENGINE_IPSEC_MB])
        row[ENGINE_IPSEC_MB].engine = relay_engine_new(workload, "ipsec-mb");
    if (options->engines[ENGINE_VAES])
        row[ENGINE_VAES].engine = relay_engine_new(workload, "vaes");
    if (options->engines[ENGINE_FLOOR])
        row[ENGINE_FLOOR].engine = floor_engine_new(workload, options->crypto);
}

static struct result measure(struct engine *engine, uint64_t ns)
{
    /* The other engines have evicted this one from the caches, so it warms up before it counts. */
    uint64_t warmed = 0;
    do {
        struct slice slice = {0};
        engine->run(engine, ns / 4, &slice);
        warmed += slice.packets;
    } while (warmed < 2 * engine->legs);
    struct slice slice = {0};
    engine->run(engine, ns, &slice);
    return (struct result){1e9 * (double)slice.packets / (double)slice.ns,
                           8 * (double)slice.bytes / (double)slice.ns};
}

static int by_pps(const void *a, const void *b)
{
    double left = ((const struct result *)a)->pps;
    double right = ((const struct result *)b)->pps;
    return (left > right) - (left < right);
}

static void run_round(const struct options *options, unsigned round)
{
    for (unsigned i = 0; i < options->count; i++) {
        for (struct series *series = all_series[i]; series < all_series[i] + ENGINE_KINDS;
             series++) {
            if (series->engine && options->engines[series - all_series[i]])
                series->rounds[round] =
                    measure(series->engine, options->quick ? QUICK_SLICE_NS : SLICE_NS);
        }
    }
}

int main(int argc, char **argv)
{
    struct options options;
    options_parse(&options, argc, argv);
    print_conditions(options.json ? stderr : stdout, &options);
    fflush(stdout);
    bool baselines = options.engines[ENGINE_LIBSRTP] || options.engines[ENGINE_LIBSRTP_UDP];
    for (unsigned i = 0; baselines && i < options.count; i++) {
        const struct workload *workload = &options.chosen[i];
        progress(false, "Setting up libsrtp for ", workload->name);
        if (!workload->feedback && workload->privacy != PRIVACY_CRYPTEX &&
            workload->room_size <= LIBSRTP_PEERS_MAX)
            libsrtp_engines_fork(workload, &all_series[i][ENGINE_LIBSRTP].engine,
                                 &all_series[i][ENGINE_LIBSRTP_UDP].engine);
    }
    progress(false, "", "");
    nic_port(options.chosen[0].workers);
    for (unsigned i = 0; i < options.count; i++)
        set_up(&options, &options.chosen[i], all_series[i]);

    unsigned rounds = options.quick ? QUICK_ROUNDS : ROUNDS;
    for (unsigned round = 0; round < rounds; round++) {
        char detail[32];
        snprintf(detail, sizeof(detail), "%u of %u", round + 1, rounds);
        progress(round % 10 == 0, "Round ", detail);
        run_round(&options, round);
    }

    workload_results results[WORKLOADS_MAX] = {0};
    for (unsigned i = 0; i < options.count; i++) {
        for (unsigned kind = ENGINE_KINDS; kind-- > 0;) {
            struct series *series = &all_series[i][kind];
            if (!series->engine)
                continue;
            qsort(series->rounds, rounds, sizeof(struct result), by_pps);
            results[i][kind] = series->rounds[rounds / 2];
            series->engine->free(series->engine);
        }
    }
    nic_close();
    progress(false, "", "");
    (options.json ? print_json : print_table)(&options, (const workload_results *)results);
    return EXIT_SUCCESS;
}
