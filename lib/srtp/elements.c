/* Encrypted header extension elements (RFC 6904 3). */
#include "rtp/extension.h"
#include "srtp/privacy.h"

#define WORD 4

bool th_elements_mask(const struct th_id_set *ids, const uint8_t *rtp, size_t header_len,
                      uint8_t *mask, size_t size, struct th_element_span *span)
{
    struct th_element_reader reader = th_elements(rtp, header_len);
    const uint8_t *start = reader.next;
    struct th_element element;
    size_t len = 0;
    while (th_element_next(&reader, &element)) {
        if (!th_id_set_has(ids, element.id))
            continue;
        size_t from = (size_t)(element.data - start);
        size_t to = from + element.len;
        if (to > size)
            return false;
        size_t written = len;
        len = (to + WORD - 1) / WORD * WORD;
        /* The spans are a few bytes long, so one loop is cheaper than two calls of memset(). */
        for (size_t at = from < written ? from : written; mask && at < len; at++)
            mask[at] = at >= from && at < to ? 0xff : 0;
    }
    *span = (struct th_element_span){(uint16_t)(start - rtp), (uint16_t)len};
    return !reader.malformed;
}

bool th_elements_can_crypt(const struct th_layer *layer, const uint8_t *rtp, size_t header_len)
{
    struct th_element_span span;
    return th_elements_mask(&layer->encrypted_ids, rtp, header_len, NULL, TH_ENCRYPTED_ELEMENTS_MAX,
                            &span);
}

bool th_elements_crypt(struct th_crypto *crypto, const struct th_layer *layer, uint8_t *rtp,
                       size_t header_len, uint64_t index)
{
    uint8_t mask[TH_ENCRYPTED_ELEMENTS_MAX];
    struct th_element_span span;
    if (!th_elements_mask(&layer->encrypted_ids, rtp, header_len, mask, sizeof(mask), &span))
        return false;
    if (span.len == 0)
        return true;

    struct th_ctr_once_job job;
    th_elements_job(&job, layer, layer->key_len, rtp, span, mask, th_rtp_ssrc(rtp), index);
    return crypto->ctr_once(crypto, &job, 1) == 0;
}
