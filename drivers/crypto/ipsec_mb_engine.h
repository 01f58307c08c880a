/* The state of one engine of the ipsec-mb driver. */
#pragma once

#include "crypto/driver.h"

#include <intel-ipsec-mb.h>

/* Jobs handed to the library at once: twice its widest SHA-1, which has 16 lanes. */
#define TH_IPSEC_MB_BATCH 32

struct th_ipsec_mb {
    struct th_crypto crypto;
    IMB_MGR *manager;
    void *own_library; /* from th_crypto_isolate(), or NULL */
    /* Where this crosses a page, a short job takes twice as long. */
    alignas(128) struct gcm_context_data gcm_scratch;
    IMB_JOB ctr_batch[TH_IPSEC_MB_BATCH];
    IMB_JOB hmac_batch[TH_IPSEC_MB_BATCH];
};

static inline struct th_ipsec_mb *th_ipsec_mb_of(struct th_crypto *crypto)
{
    return (struct th_ipsec_mb *)crypto;
}
