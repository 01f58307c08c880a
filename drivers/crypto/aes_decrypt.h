/* One AES decryption on AES-NI, from the round keys that AES-GCM already has. */
#pragma once

#include "crypto/driver.h"

/* `round_keys` is the encryption schedule of FIPS 197, aligned to 16 bytes. */
void th_aesni_decrypt(const void *round_keys, size_t key_len, uint8_t block[TH_AES_BLOCK_LEN]);
