/* Chooses a crypto driver, and hands out its engine only once it has passed the self-test. */
#include "crypto/crypto.h"

#include <stdlib.h>
#include <string.h>

#include "crypto/ipsec_mb.h"
#include "crypto/ipsec_mb_isolate.h"
#include "crypto/openssl.h"
#include "crypto/self_test.h"
#include "crypto/vaes.h"

static const struct driver {
    const char *name;
    th_crypto_driver_fn *make;
} drivers[] = {
    {"ipsec-mb", th_ipsec_mb_new},
    {"openssl", th_openssl_new},
    {"vaes", th_vaes_new},
};

static const struct driver *find_driver(const char *name)
{
    for (size_t i = 0; i < sizeof(drivers) / sizeof(drivers[0]); i++)
        if (strcmp(name, drivers[i].name) == 0)
            return &drivers[i];
    return NULL;
}

static bool read_isa_cap(enum th_isa *cap)
{
    static const char *const names[] = {
        [TH_ISA_NONE] = "none", [TH_ISA_SSE] = "sse",       [TH_ISA_AVX] = "avx",
        [TH_ISA_AVX2] = "avx2", [TH_ISA_AVX512] = "avx512",
    };
    const char *name = secure_getenv("TWINHOP_ISA");

    *cap = TH_ISA_AVX512;
    if (!name || !*name)
        return true;
    for (enum th_isa isa = TH_ISA_NONE; isa <= TH_ISA_AVX512; isa++) {
        if (strcmp(name, names[isa]) == 0) {
            *cap = isa;
            return true;
        }
    }
    return false;
}

struct th_crypto *th_crypto_new(const char *driver, const char **reason)
{
    const char *unwanted;
    enum th_isa cap;

    if (!reason)
        reason = &unwanted;
    if (!read_isa_cap(&cap)) {
        *reason = "TWINHOP_ISA must be none, sse, avx, avx2 or avx512";
        return NULL;
    }
    if (!driver)
        driver = th_ipsec_mb_usable(cap) ? "ipsec-mb" : "openssl";

    const struct driver *found = find_driver(driver);
    if (!found) {
        *reason = "unknown crypto driver; choose ipsec-mb, openssl or vaes";
        return NULL;
    }
    struct th_crypto *crypto = found->make(cap, reason);
    if (crypto && !th_crypto_self_test(crypto)) {
        th_crypto_free(crypto);
        *reason = "the crypto driver failed its known-answer test";
        return NULL;
    }
    return crypto;
}

void th_crypto_free(struct th_crypto *crypto)
{
    if (crypto)
        crypto->destroy(crypto);
}

bool th_crypto_isolate(struct th_crypto *crypto)
{
    return th_ipsec_mb_isolate(crypto);
}

const char *th_crypto_advice(const struct th_crypto *crypto)
{
    enum th_isa cap;

    if (!read_isa_cap(&cap))
        return NULL;
    if (strcmp(crypto->driver, "openssl") == 0 && th_ipsec_mb_usable(cap))
        return "the ipsec-mb crypto driver would be faster on this CPU";
    if (th_vaes_usable(cap) && !strstr(crypto->isa, "vaes"))
        return "this CPU has VAES, which ipsec-mb is not using; the vaes crypto driver would be "
               "faster";
    if (strcmp(crypto->driver, "ipsec-mb") == 0 && strcmp(crypto->isa, "avx512-vaes") == 0)
        return "the vaes crypto driver is likely to be faster on this CPU";
    return NULL;
}
