/* Header privacy: the framing of Cryptex (RFC 9335) and the encrypted elements of RFC 6904. */
#pragma once

#include "rtp/rtp.h"
#include "srtp/counter.h"
#include "srtp/layer.h"

/* What stays clear under Cryptex: the fixed header and the header of the extension block. */
#define TH_CRYPTEX_CLEAR_LEN (TH_RTP_FIXED_LEN + 4)
/* An element that RFC 6904 encrypts must end this close to the start of its block. */
#define TH_ENCRYPTED_ELEMENTS_MAX 4096

static inline bool th_has_private_fields(const uint8_t *rtp)
{
    return rtp[0] & (TH_RTP_EXTENSION | 0x0f);
}

/* Whether a parsed header has one of the Cryptex profiles (RFC 9335 5). */
static inline bool th_is_cryptex(const uint8_t *rtp)
{
    return rtp[0] & TH_RTP_EXTENSION && (th_load16(rtp + th_rtp_csrc_end(rtp)) & 0xfdff) == 0xC0DE;
}

/* RFC 9335 5.1: Cryptex takes no extension block but those of RFC 8285. */
bool th_cryptex_can_carry(const uint8_t *rtp);
/* Appends an empty block to a header that has none. The caller has made room for it. */
void th_cryptex_add_block(uint8_t *rtp);
/* Gives an opened header its Cryptex profile back, to rebuild the packet that a repair carries. */
void th_cryptex_mark(uint8_t *rtp);
void th_cryptex_unmark(uint8_t *rtp);

/* RFC 9335 6.2: moves the block's header before the CSRCs, so that the secret span is one piece. */
void th_cryptex_gather(uint8_t *rtp);
void th_cryptex_scatter(uint8_t *rtp);

/* The part of a header that RFC 6904's keystream covers, in whole words. */
struct th_element_span {
    uint16_t offset; /* from the start of the header */
    uint16_t len;    /* 0 if the header has none of the chosen elements */
};

/*
 * Finds the span, and writes its mask: 0xff for each byte of a chosen element's value, and 0 for
 * the others. False if the block is malformed, or if the span is longer than `size`, which is a
 * multiple of 4. `mask` may be NULL.
 */
bool th_elements_mask(const struct th_id_set *ids, const uint8_t *rtp, size_t header_len,
                      uint8_t *mask, size_t size, struct th_element_span *span);

/* The job that encrypts or decrypts the span of this header in place. */
static inline void th_elements_job(struct th_ctr_once_job *job, const struct th_layer *layer,
                                   uint8_t key_len, uint8_t *rtp, struct th_element_span span,
                                   const uint8_t *mask, uint32_t ssrc, uint64_t index)
{
    job->key = layer->element_key;
    job->mask = mask;
    job->data = rtp + span.offset;
    th_counter_iv(job->iv, layer->element_salt, ssrc, index);
    job->len = span.len;
    job->key_len = key_len;
}

/* Whether th_elements_crypt() can process this header. */
bool th_elements_can_crypt(const struct th_layer *layer, const uint8_t *rtp, size_t header_len);
/* Encrypts or decrypts the chosen elements in place. A header that it refuses is unchanged. */
bool th_elements_crypt(struct th_crypto *crypto, const struct th_layer *layer, uint8_t *rtp,
                       size_t header_len, uint64_t index);
