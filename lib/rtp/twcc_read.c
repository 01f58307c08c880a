#include "rtp/twcc.h"

uint32_t th_twcc_chunk_symbols(uint16_t chunk)
{
    if (!(chunk & TH_TWCC_CHUNK_VECTOR))
        return (uint32_t)(chunk >> 13) * 0x55555555;
    if (chunk & TH_TWCC_CHUNK_TWO_BITS)
        return (uint32_t)chunk << 18;
    uint32_t symbols = 0;
    for (unsigned i = 0; i < 14; i++)
        symbols |= (chunk >> i & 1U) << (4 + 2 * i);
    return symbols;
}

/* Adds the bytes of deltas that the first `count` symbols call for. False at a reserved symbol. */
static bool add_deltas(uint16_t chunk, size_t count, size_t *len)
{
    size_t step = chunk & TH_TWCC_CHUNK_VECTOR ? 1 : count;
    uint32_t symbols = th_twcc_chunk_symbols(chunk);
    for (size_t i = 0; i < count; i += step) {
        unsigned symbol = symbols >> (30 - 2 * i) & 3;
        if (symbol > TH_TWCC_LARGE)
            return false;
        *len += symbol * step;
    }
    return true;
}

bool th_twcc_read(struct th_twcc_reader *reader, const struct th_rtcp *packet)
{
    if (packet->len < TH_RTCP_FEEDBACK_LEN + TH_TWCC_FIXED_LEN)
        return false;
    const uint8_t *fixed = packet->body + TH_RTCP_FEEDBACK_LEN;
    const uint8_t *end = packet->body + packet->len;
    const uint8_t *p = fixed + TH_TWCC_FIXED_LEN;
    size_t deltas_len = 0;
    for (size_t left = th_load16(fixed + 2); left > 0; p += 2) {
        if (end - p < 2)
            return false;
        uint16_t chunk = th_load16(p);
        size_t count = th_twcc_chunk_count(chunk) < left ? th_twcc_chunk_count(chunk) : left;
        if (!add_deltas(chunk, count, &deltas_len))
            return false;
        left -= count;
    }
    if (deltas_len > (size_t)(end - p))
        return false;
    *reader = (struct th_twcc_reader){
        .chunk = fixed + TH_TWCC_FIXED_LEN,
        .delta = p,
        .arrival = (int64_t)(th_load32(fixed + 4) & ~0xffU) * TH_TWCC_TICK,
        .seq = th_load16(fixed),
        .remaining = th_load16(fixed + 2),
        .feedback_count = fixed[7],
    };
    return true;
}
