/* The `twinhop-memif` engine searches for the highest rate at which the real daemon loses little.
 */
#include <stdlib.h>

#include "trial.h"

/* A trial is this many slices long, so that the rings hold only a small part of it. */
#define TRIAL_SLICES 6
/* The rate falls by this share after the first trial that fails, twice this after the second. */
#define STEP 0.025
#define TRIALS_MAX 24

struct memif {
    struct engine engine;
    struct daemon daemon;
    struct tester *tester;
};

static struct result measure(struct engine *engine, uint64_t ns)
{
    struct memif *memif = (struct memif *)engine;
    daemon_hold(&memif->daemon, false);
    trial_run(memif->tester, 0, ns / 2);
    struct result saturated = trial_run(memif->tester, 0, ns);
    double pps = saturated.pps;
    for (unsigned trial = 1; trial <= TRIALS_MAX; trial++) {
        struct result result = trial_run(memif->tester, pps, TRIAL_SLICES * ns);
        if (result.loss < LOSS_MAX) {
            daemon_hold(&memif->daemon, true);
            result.generator_limited = saturated.generator_limited;
            return result;
        }
        pps *= 1 - STEP * trial;
    }
    daemon_blame(&memif->daemon, "loses packets at every rate");
}

static void free_memif(struct engine *engine)
{
    struct memif *memif = (struct memif *)engine;
    daemon_stop(&memif->daemon);
    tester_free(memif->tester);
    free(memif);
}

unsigned memif_engines_new(struct engine **engines, const struct workload *workload,
                           const char *crypto)
{
    struct daemon daemon;
    if (!daemon_start(&daemon, workload, crypto))
        return 0;
    struct memif *memif = allocate(sizeof(*memif));
    *memif = (struct memif){{.measure = measure, .free = free_memif}, daemon, NULL};
    memif->tester = tester_new(&memif->daemon, workload);
    daemon_hold(&memif->daemon, true);
    engines[0] = &memif->engine;
    return 1;
}
