/* The fingerprints of the keys that must not be used again. All zeros is an empty set. */
#pragma once

#include "control/state/set.h"

/* Of the keys that were never in the configuration file, only this many of the latest are kept. */
#define TH_RETIRED_MAX (1U << 20)

struct th_retired {
    struct th_set configured; /* seen in the configuration file, and not retired yet */
    struct th_set permanent;  /* seen in that file and retired; never forgotten */
    struct th_set recent;     /* all other retired keys */
    uint64_t *queue;          /* those of `recent`: a ring that starts at `oldest` */
    size_t queue_size;
    size_t oldest;
};

/* Makes room for `more` calls of the three that follow. Returns 0 or -ENOMEM. */
int th_retired_reserve(struct th_retired *retired, size_t more);
void th_retired_add(struct th_retired *retired, uint64_t fingerprint);
/* Notes that the key is in the configuration file, so that once retired it is never forgotten. */
void th_retired_note_configured(struct th_retired *retired, uint64_t fingerprint);
/* Retires a key of the configuration file. */
void th_retired_add_permanent(struct th_retired *retired, uint64_t fingerprint);

/* Retires every key that was seen in the file. Returns 0 or -ENOMEM. */
int th_retired_add_all_configured(struct th_retired *retired);

bool th_retired_has(const struct th_retired *retired, uint64_t fingerprint);
void th_retired_free(struct th_retired *retired);
