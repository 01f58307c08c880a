#include "rtp/twcc.h"

#define CHUNK_VECTOR 0x8000
#define CHUNK_TWO_BITS 0x4000
/* A word that is filled with one symbol is this multiple of it. */
#define REPEATED 0x55555555U

static uint32_t chunk_count(uint16_t chunk)
{
    if (!(chunk & CHUNK_VECTOR))
        return chunk & 0x1fff;
    return chunk & CHUNK_TWO_BITS ? 7 : 14;
}

/* In two bits each, from the top down. Those of a run fill the word. */
static uint32_t chunk_symbols(uint16_t chunk)
{
    if (!(chunk & CHUNK_VECTOR))
        return (uint32_t)(chunk >> 13) * REPEATED;
    if (chunk & CHUNK_TWO_BITS)
        return (uint32_t)chunk << 18;
    uint32_t symbols = 0;
    for (unsigned i = 0; i < 14; i++)
        symbols |= (chunk >> i & 1U) << (4 + 2 * i);
    return symbols;
}

/* Adds the bytes of deltas that the first `count` symbols call for. False at a reserved symbol. */
static bool add_deltas(uint16_t chunk, size_t count, size_t *len)
{
    size_t step = chunk & CHUNK_VECTOR ? 1 : count;
    uint32_t symbols = chunk_symbols(chunk);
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
        size_t count = chunk_count(chunk) < left ? chunk_count(chunk) : left;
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

/* False if there is no symbol left. */
static bool open_chunk(struct th_twcc_reader *reader)
{
    while (reader->in_chunk == 0 && reader->remaining > 0) {
        uint16_t chunk = th_load16(reader->chunk);
        reader->chunk += 2;
        reader->symbols = chunk_symbols(chunk);
        reader->in_chunk =
            chunk_count(chunk) < reader->remaining ? chunk_count(chunk) : reader->remaining;
        reader->remaining -= reader->in_chunk;
    }
    return reader->in_chunk > 0;
}

static void read_arrivals(struct th_twcc_reader *reader, unsigned symbol, int64_t *arrivals,
                          size_t count)
{
    const uint8_t *deltas = reader->delta;
    int64_t arrival = reader->arrival;
    if (symbol == TH_TWCC_SMALL) {
#pragma GCC unroll 4
        for (size_t i = 0; i < count; i++)
            arrivals[i] = arrival += (int64_t)deltas[i] * TH_TWCC_TICK;
    } else if (symbol == TH_TWCC_LARGE) {
        for (size_t i = 0; i < count; i++)
            arrivals[i] = arrival += (int64_t)(int16_t)th_load16(deltas + 2 * i) * TH_TWCC_TICK;
    }
    reader->delta += symbol * count;
    reader->arrival = arrival;
}

bool th_twcc_next(struct th_twcc_reader *reader, struct th_twcc_run *run, int64_t *arrivals,
                  uint16_t max)
{
    uint32_t count = 0;
    bool received = false;
    while (count < max && open_chunk(reader)) {
        unsigned symbol = reader->symbols >> 30;
        if (count > 0 && received != (symbol != TH_TWCC_LOST))
            break;
        received = symbol != TH_TWCC_LOST;
        uint32_t alike = reader->symbols == symbol * REPEATED ? reader->in_chunk : 1;
        alike = alike < max - count ? alike : max - count;
        read_arrivals(reader, symbol, arrivals + count, alike);
        reader->symbols = reader->symbols << 2 | symbol;
        reader->in_chunk -= alike;
        count += alike;
    }
    *run = (struct th_twcc_run){reader->seq, (uint16_t)count, received};
    reader->seq += count;
    return count > 0;
}
