/*
 * Every AES-GCM call of ipsec-mb 1.3 stores to one global error variable, so threads fight over its
 * cache line even with a manager each. Loading the library again in a link-map namespace gives an
 * engine its own variable, while the code pages stay shared. Version 1.4 has no such store.
 */
#include "crypto/ipsec_mb_isolate.h"

#include <dlfcn.h>
#include <string.h>

#include "crypto/ipsec_mb_engine.h"

#define GCM_CALLS 4

static bool shares_error_variable(const struct th_crypto *crypto)
{
    return strcmp(crypto->driver, "ipsec-mb") == 0 && imb_get_version() < IMB_VERSION(1, 4, 0) &&
           (imb_get_feature_flags() & IMB_FEATURE_SAFE_PARAM);
}

/* The function of the same name in the engine's own copy, which is loaded on first use. */
static aes_gcm_enc_dec_t own_copy_of(struct th_ipsec_mb *engine, aes_gcm_enc_dec_t function)
{
    Dl_info shared;

    if (!dladdr((void *)function, &shared) || shared.dli_saddr != (void *)function)
        return NULL;
    if (!engine->own_library)
        engine->own_library = dlmopen(LM_ID_NEWLM, shared.dli_fname, RTLD_NOW);
    if (!engine->own_library)
        return NULL;
    return (aes_gcm_enc_dec_t)dlsym(engine->own_library, shared.dli_sname);
}

bool th_ipsec_mb_isolate(struct th_crypto *crypto)
{
    if (!shares_error_variable(crypto))
        return true;

    struct th_ipsec_mb *engine = th_ipsec_mb_of(crypto);
    IMB_MGR *manager = engine->manager;
    aes_gcm_enc_dec_t *calls[GCM_CALLS] = {&manager->gcm128_enc, &manager->gcm128_dec,
                                           &manager->gcm256_enc, &manager->gcm256_dec};

    for (size_t i = 0; i < GCM_CALLS; i++) {
        aes_gcm_enc_dec_t own = own_copy_of(engine, *calls[i]);

        if (!own)
            return false;
        *calls[i] = own;
    }
    return true;
}
