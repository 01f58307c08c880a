/* The peers' end of the daemon's memif link: it offers traffic, and counts what comes back. */
#pragma once

#include "daemon.h"
#include "engine.h"

#define LOSS_MAX 0.001

struct tester;

/* Answers the daemon's ARP, and starts every stream. */
struct tester *tester_new(struct daemon *daemon, const struct workload *workload);
void tester_free(struct tester *tester);

/*
 * Offers for `ns` what should make the relay send `pps` packets a second. With 0 it offers as much
 * as the relay takes. It stops early once the loss must exceed LOSS_MAX.
 */
struct result trial_run(struct tester *tester, double pps, uint64_t ns);
