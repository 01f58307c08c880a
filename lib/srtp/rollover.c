#include "srtp/rollover.h"

#include <openssl/crypto.h>

#include "srtp/privacy.h"

#define GUESSES_MAX 32
#define RANGES 3

/* Each packet tries `guesses` counters of a range, and `packets` in a row try all of it. */
struct guess_range {
    unsigned guesses;
    unsigned packets;
};

static const struct guess_range long_tag_ranges[RANGES] = {{4, 1}, {24, 48}, {4, 16384}};
static const struct guess_range short_tag_ranges[RANGES] = {{2, 1}, {2, 48}, {0, 1}};

static void add_block(uint8_t sum[TH_AES_BLOCK_LEN], const uint8_t *block)
{
    for (size_t i = 0; i < TH_AES_BLOCK_LEN; i++)
        sum[i] ^= block[i];
}

/*
 * Adds GHASH(header, ciphertext) to `sum`. Sealing twice under one IV gives the ciphertext back,
 * and with it a tag of that hash plus a mask. The tag of an empty message is the mask alone.
 */
static bool add_ghash(struct th_crypto *crypto, struct th_gcm_job *job, uint8_t *sum)
{
    uint8_t *text = job->dst;
    size_t len = job->len;
    bool ok = crypto->gcm_seal(crypto, job, 1) == 0;
    job->src = text;
    ok &= crypto->gcm_seal(crypto, job, 1) == 0;
    add_block(sum, text + len);
    job->src = job->dst = text + len;
    job->len = job->aad_len = 0;
    ok &= crypto->gcm_seal(crypto, job, 1) == 0;
    add_block(sum, text + len);
    explicit_bzero(text, len + TH_GCM_TAG_LEN);
    return ok;
}

/* A tag is GHASH plus the encryption of the IV and a count of 1 (NIST SP 800-38D 7.1). */
bool th_rollover_solve(struct th_crypto *crypto, const struct th_layer *layer,
                       const uint8_t *header, size_t header_len, const uint8_t *ciphertext,
                       size_t len, uint8_t *scratch, uint64_t *index)
{
    struct th_gcm_job job = {.key = &layer->rtp.gcm,
                             .key_len = layer->key_len,
                             .aad = header,
                             .aad_len = (uint32_t)header_len,
                             .src = ciphertext,
                             .len = (uint32_t)len};
    job.dst = scratch;
    /* Every packet's IV begins as the salt does (RFC 7714 8.1), so this one is no packet's. */
    job.iv[0] = (uint8_t)~layer->salt[0];
    uint8_t block[TH_AES_BLOCK_LEN];
    memcpy(block, ciphertext + len, sizeof(block));
    bool ok = add_ghash(crypto, &job, block) &&
              crypto->decrypt_block(crypto, job.key, job.key_len, block);

    add_block(block, layer->salt);
    uint8_t wanted[TH_AES_BLOCK_LEN] = {[TH_AES_BLOCK_LEN - 1] = 1};
    uint32_t roc = th_load32(block + 6);
    th_store32(wanted + 2, th_rtp_ssrc(header));
    th_store32(wanted + 6, roc);
    th_store16(wanted + 10, th_rtp_seq(header));
    ok = ok && CRYPTO_memcmp(block, wanted, sizeof(block)) == 0;
    if (ok)
        *index = (uint64_t)roc << 16 | th_rtp_seq(header);
    explicit_bzero(block, sizeof(block));
    explicit_bzero(wanted, sizeof(wanted));
    return ok;
}

static unsigned choose_guesses(const struct guess_range *ranges, uint64_t from_index, uint16_t seq,
                               uint32_t rocs[GUESSES_MAX])
{
    uint64_t start = (from_index + (uint16_t)(seq - from_index)) >> 16;
    unsigned count = 0;
    for (const struct guess_range *range = ranges; range < ranges + RANGES; range++) {
        uint64_t first = start + (uint64_t)(seq % range->packets) * range->guesses;
        for (uint64_t roc = first; roc < first + range->guesses && roc <= UINT32_MAX; roc++)
            rocs[count++] = (uint32_t)roc;
        start += (uint64_t)range->guesses * range->packets;
    }
    return count;
}

/* RFC 3711 4.2: the tag covers `len` bytes and then the rollover counter. */
static bool search(struct th_crypto *crypto, const struct th_layer *layer, const uint8_t *packet,
                   size_t len, uint64_t from_index, uint64_t *index)
{
    uint16_t seq = th_rtp_seq(packet);
    uint32_t rocs[GUESSES_MAX];
    uint8_t digests[GUESSES_MAX][TH_SHA1_LEN];
    unsigned count = choose_guesses(
        th_layer_has_short_tag(layer) ? short_tag_ranges : long_tag_ranges, from_index, seq, rocs);
    bool ok =
        crypto->hmac_sha1_suffixes(crypto, &layer->rtp.cm.hmac, packet, len, rocs, count, digests);
    const uint8_t *tag = packet + len + layer->mki_len;
    unsigned i = 0;
    while (ok && i < count && CRYPTO_memcmp(digests[i], tag, layer->tag_len) != 0)
        i++;
    explicit_bzero(digests, sizeof(digests));
    if (!ok || i == count)
        return false;
    *index = (uint64_t)rocs[i] << 16 | seq;
    return true;
}

bool th_rollover_find(struct th_crypto *crypto, const struct th_layer *layer, const uint8_t *packet,
                      size_t len, size_t header_len, uint64_t from_index, uint8_t *scratch,
                      uint64_t *index)
{
    if (len < header_len + th_layer_trailer_len(layer))
        return false;
    len -= th_layer_trailer_len(layer);
    if (!th_layer_mki_matches(layer, packet + len + th_layer_mki_offset(layer)))
        return false;
    if (!layer->gcm)
        return search(crypto, layer, packet, len, from_index, index);
    if (th_is_cryptex(packet)) {
        packet = memcpy(scratch, packet, len + TH_GCM_TAG_LEN);
        th_cryptex_gather(scratch);
        header_len = TH_CRYPTEX_CLEAR_LEN;
    }
    return th_rollover_solve(crypto, layer, packet, header_len, packet + header_len,
                             len - header_len, scratch + header_len, index);
}
