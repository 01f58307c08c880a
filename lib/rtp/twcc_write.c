#include "rtp/twcc.h"

/* This many packets in a row from behind the window mean that the sender started over. */
#define STRAYS_MAX 8
#define HEADERS_LEN (4 + TH_RTCP_FEEDBACK_LEN + TH_TWCC_FIXED_LEN)

/* What one feedback packet will say. */
struct report {
    uint16_t base;
    uint32_t reference; /* in ticks; a multiple of 64 ms */
    size_t count;
    size_t deltas_len;
    uint8_t symbols[TH_TWCC_WINDOW];
    uint8_t deltas[2 * TH_TWCC_WINDOW];
};

static bool has_arrived(const struct th_twcc_recorder *recorder, uint16_t seq)
{
    size_t slot = seq % TH_TWCC_WINDOW;
    return recorder->arrived[slot / 64] >> slot % 64 & 1;
}

static void advance(struct th_twcc_recorder *recorder, uint16_t seq)
{
    size_t step = (uint16_t)(seq - recorder->end) + 1U;
    for (size_t i = 0; i < step && i < TH_TWCC_WINDOW; i++) {
        size_t slot = (recorder->end + i) % TH_TWCC_WINDOW;
        recorder->arrived[slot / 64] &= ~(1ULL << slot % 64);
    }
    size_t pending = recorder->pending + step;
    recorder->pending = pending < TH_TWCC_WINDOW ? pending : TH_TWCC_WINDOW;
    recorder->end = seq + 1;
}

/* Makes room for a packet. False if it is a duplicate or too old. */
static bool make_room(struct th_twcc_recorder *recorder, uint16_t seq)
{
    int behind = (int16_t)(recorder->end - seq);
    if (!recorder->started || (behind > TH_TWCC_WINDOW && ++recorder->strays == STRAYS_MAX)) {
        memset(recorder->arrived, 0, sizeof(recorder->arrived));
        recorder->started = true;
        recorder->end = seq + 1;
        recorder->pending = 1;
        return true;
    }
    if (behind <= 0) {
        advance(recorder, seq);
        return true;
    }
    if (behind > TH_TWCC_WINDOW || has_arrived(recorder, seq))
        return false;
    /*
     * This packet was already reported lost, so the next feedback starts from it and corrects that.
     */
    if (behind > recorder->pending)
        recorder->pending = behind;
    return true;
}

static void store(struct th_twcc_recorder *recorder, uint16_t seq, uint32_t ticks)
{
    size_t slot = seq % TH_TWCC_WINDOW;
    recorder->arrived[slot / 64] |= 1ULL << slot % 64;
    recorder->ticks[slot] = ticks;
}

static void store_recent(struct th_twcc_recorder *recorder)
{
    size_t count = recorder->recent_count;
    for (size_t i = 0; i < count; i++)
        store(recorder, (uint16_t)(recorder->end - count + i),
              recorder->recent_base + recorder->recent[i]);
    if (count > 0)
        recorder->recent_base += recorder->recent[count - 1];
    recorder->recent_count = 0;
}

void th_twcc_place(struct th_twcc_recorder *recorder, uint16_t seq, uint32_t ticks)
{
    store_recent(recorder);
    recorder->recent_base = ticks;
    if (make_room(recorder, seq)) {
        recorder->strays = 0;
        store(recorder, seq, ticks);
    }
}

/* Takes pending packets until the room is used up or a delta passes 16 bits. */
static void collect(const struct th_twcc_recorder *recorder, size_t room, struct report *report)
{
    report->base = recorder->end - recorder->pending;
    report->count = 0;
    report->deltas_len = 0;
    uint32_t previous = 0;
    for (size_t i = 0; i < recorder->pending; i++) {
        uint16_t seq = report->base + i;
        report->symbols[i] = TH_TWCC_LOST;
        if (!has_arrived(recorder, seq))
            continue;
        uint32_t ticks = recorder->ticks[seq % TH_TWCC_WINDOW];
        if (report->count == 0)
            previous = report->reference = ticks & ~0xffU;
        int32_t delta = (int32_t)(ticks - previous);
        size_t symbol = delta == (uint8_t)delta ? TH_TWCC_SMALL : TH_TWCC_LARGE;
        /* Every chunk but the last holds at least seven symbols. */
        size_t len = HEADERS_LEN + 2 * (i / 7 + 1) + report->deltas_len + symbol;
        if (delta != (int16_t)delta || len > (room & ~(size_t)3))
            return;
        if (symbol == TH_TWCC_LARGE)
            report->deltas[report->deltas_len++] = (uint8_t)((uint32_t)delta >> 8);
        report->deltas[report->deltas_len++] = (uint8_t)delta;
        report->symbols[i] = symbol;
        report->count = i + 1;
        previous = ticks;
    }
}

/* Makes the chunk that covers most of the `count` symbols, and returns how many that is. */
static size_t make_chunk(const uint8_t *symbols, size_t count, uint16_t *chunk)
{
    size_t run = 1;
    while (run < count && symbols[run] == symbols[0])
        run++;
    unsigned width = memchr(symbols, TH_TWCC_LARGE, count < 14 ? count : 14) ? 2 : 1;
    size_t covered = count < 14 / width ? count : 14 / width;
    if (run >= covered) {
        *chunk = (uint16_t)(symbols[0] << 13 | run);
        return run;
    }
    *chunk = width == 2 ? 0xc000 : 0x8000;
    for (size_t i = 0; i < covered; i++)
        *chunk |= symbols[i] << (14 - width * (i + 1));
    return covered;
}

bool th_twcc_write(struct th_twcc_recorder *recorder, struct th_rtcp_writer *writer,
                   uint32_t sender, uint32_t media)
{
    struct report report;
    store_recent(recorder);
    collect(recorder, writer->size - writer->len, &report);
    if (report.count == 0)
        return false;

    uint8_t chunks[2 * (TH_TWCC_WINDOW / 7 + 1)];
    size_t chunks_len = 0;
    for (size_t i = 0; i < report.count; chunks_len += 2) {
        uint16_t chunk;
        i += make_chunk(report.symbols + i, report.count - i, &chunk);
        th_store16(chunks + chunks_len, chunk);
    }
    uint8_t *p = th_rtcp_write_feedback(writer, TH_RTCP_RTPFB, TH_RTPFB_TWCC, sender, media,
                                        TH_TWCC_FIXED_LEN + chunks_len + report.deltas_len);
    if (!p)
        return false;
    th_store16(p, report.base);
    th_store16(p + 2, (uint16_t)report.count);
    th_store32(p + 4, report.reference | recorder->feedback_count++);
    memcpy(p + TH_TWCC_FIXED_LEN, chunks, chunks_len);
    memcpy(p + TH_TWCC_FIXED_LEN + chunks_len, report.deltas, report.deltas_len);
    recorder->pending -= report.count;
    return true;
}
