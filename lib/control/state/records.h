/* The types and contents of the journal's records. All of this is stored. */
#pragma once

#include "control/state/ledger.h"

enum th_record_type {
    TH_RECORD_STATUS = 1,         /* struct th_status_record */
    TH_RECORD_ENTRY,              /* struct th_entry_record, then the data */
    TH_RECORD_ERASE,              /* struct th_entry_record */
    TH_RECORD_RETIRED,            /* fingerprints, oldest first */
    TH_RECORD_CONFIGURED,         /* fingerprints of keys in the configuration file */
    TH_RECORD_CONFIGURED_RETIRED, /* the same, for keys that are retired */
};

struct th_status_record {
    uint8_t running;
    uint8_t records_lost;
    char boot_id[38];
};

/* A key that the entry's previous record had, and this one has not, is retired by it. */
struct th_entry_record {
    uint64_t id;
    uint64_t fingerprints[TH_DIRECTIONS]; /* both or neither are 0 */
};
