#include "crypto/aes_decrypt.h"

#include <wmmintrin.h>

/* FIPS 197 5.3.5: the inverse cipher takes the same keys backwards, through InvMixColumns. */
__attribute__((target("aes"))) void th_aesni_decrypt(const void *round_keys, size_t key_len,
                                                     uint8_t block[TH_AES_BLOCK_LEN])
{
    const __m128i *keys = round_keys;
    unsigned rounds = th_aes_rounds(key_len);
    __m128i state = _mm_loadu_si128((const void *)block) ^ keys[rounds];

    for (unsigned round = rounds - 1; round > 0; round--)
        state = _mm_aesdec_si128(state, _mm_aesimc_si128(keys[round]));
    _mm_storeu_si128((void *)block, _mm_aesdeclast_si128(state, keys[0]));
}
