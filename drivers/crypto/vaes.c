#include "crypto/vaes.h"

#include <assert.h>
#include <intel-ipsec-mb.h>

#include "crypto/aes_decrypt.h"
#include "crypto/ipsec_mb.h"
#include "crypto/vaes_block.h"
#include "crypto/vaes_gcm.h"

static_assert(sizeof(struct th_vaes_key) <= sizeof(struct th_gcm_key), "the key must fit");

bool th_vaes_usable(enum th_isa cap)
{
    const uint64_t needed = IMB_FEATURE_VAES | IMB_FEATURE_VPCLMULQDQ;

    return th_ipsec_mb_usable(cap) && __builtin_cpu_supports("avx2") &&
           (imb_get_feature_flags() & needed) == needed;
}

/* The encryption of a block of zeros, reversed and multiplied by x (RFC 8452 appendix A). */
VAES_INLINE __m128i hash_key(const __m128i *round_keys, unsigned rounds)
{
    __m128i block = round_keys[0];

    for (unsigned round = 1; round < rounds; round++)
        block = _mm_aesenc_si128(block, round_keys[round]);
    block = reverse_block(_mm_aesenclast_si128(block, round_keys[rounds]));

    __m128i carry = _mm_slli_si128(_mm_srli_epi64(block, 63), 8);
    __m128i overflow = _mm_srai_epi32(_mm_shuffle_epi32(block, 0xff), 31);
    return _mm_slli_epi64(block, 1) ^ carry ^ (overflow & FIELD_ONE);
}

VAES_TARGET static void gcm_expand(struct th_crypto *crypto, struct th_gcm_key *out,
                                   const uint8_t *raw, size_t len)
{
    struct th_vaes_key *key = (struct th_vaes_key *)out;
    unsigned rounds = th_aes_rounds(len);
    struct th_ctr_key schedule;

    /* ipsec-mb's counter-mode key is the unmodified schedule of FIPS 197. */
    crypto->ctr_expand(crypto, &schedule, raw, len);
    memcpy(key->round_keys, schedule.bytes, (rounds + 1) * BLOCK);
    explicit_bzero(&schedule, sizeof(schedule));

    __m128i first_power = hash_key(key->round_keys, rounds);
    key->powers[TH_VAES_POWERS] = FIELD_ONE;
    for (unsigned i = TH_VAES_POWERS; i > 0; i--)
        key->powers[i - 1] = multiply(key->powers[i], first_power);
    _mm256_zeroall();
}

static bool decrypt_block(struct th_crypto *crypto, const struct th_gcm_key *key, size_t key_len,
                          uint8_t block[TH_AES_BLOCK_LEN])
{
    (void)crypto;
    th_aesni_decrypt(((const struct th_vaes_key *)key)->round_keys, key_len, block);
    return true;
}

struct th_crypto *th_vaes_new(enum th_isa cap, const char **reason)
{
    if (!th_vaes_usable(cap)) {
        *reason =
            "the vaes crypto driver needs a CPU with AES-NI, AVX2, VAES and VPCLMULQDQ; choose "
            "ipsec-mb or openssl";
        return NULL;
    }
    struct th_crypto *crypto = th_ipsec_mb_new(cap, reason);
    if (!crypto)
        return NULL;
    crypto->driver = "vaes";
    crypto->isa = "avx2-vaes";
    crypto->gcm_expand = gcm_expand;
    crypto->gcm_seal = th_vaes_gcm_seal;
    crypto->gcm_open = th_vaes_gcm_open;
    crypto->decrypt_block = decrypt_block;

    const uint16_t round_keys = offsetof(struct th_vaes_key, round_keys);
    crypto->short_job_spans[0] = (struct th_key_span){round_keys, TH_AES_128_SCHEDULE_LEN};
    crypto->short_job_spans[1] = (struct th_key_span){0, round_keys};
    return crypto;
}
