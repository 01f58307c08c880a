#include "datapath/reports.h"

#include "datapath/notice.h"
#include "datapath/resync.h"
#include "datapath/rtcp_out.h"
#include "datapath/select.h"
#include "rtp/xr.h"

#define REPORT_INTERVAL TH_SECOND
#define KEYFRAME_SPACING (500 * TH_MS)
#define KEYFRAME_FORMS (TH_FEEDBACK_PLI | TH_FEEDBACK_FIR)
#define BLOCKS_PER_REPORT 16
#define NACKS_PER_PACKET 100
#define NEVER UINT64_MAX

struct outgoing {
    struct th_rtcp_writer writer;
    uint8_t buffer[TH_RTCP_ROOM];
};

static struct th_rtcp_writer *begin(const struct th_worker *worker, const struct th_peer *peer,
                                    struct outgoing *out, const struct th_report_block *blocks,
                                    size_t count)
{
    out->writer = (struct th_rtcp_writer){.data = out->buffer, .size = sizeof(out->buffer)};
    th_rtcp_begin(worker, peer, &out->writer, blocks, count);
    return &out->writer;
}

static void send_keyframe_request(struct th_worker *worker, struct th_stream *stream)
{
    struct th_peer *peer = stream->peer;
    struct outgoing out;
    struct th_rtcp_writer *writer = begin(worker, peer, &out, NULL, 0);
    /* A publisher that takes only one of the two forms gets that one. */
    unsigned forms = stream->setup.spec->feedback & KEYFRAME_FORMS;
    if (forms == KEYFRAME_FORMS ? stream->keyframe_by_fir : forms == TH_FEEDBACK_FIR)
        th_rtcp_write_fir(writer, peer->relay_ssrc,
                          (struct th_fir){stream->ssrc, stream->fir_seq++});
    else
        th_rtcp_write_pli(writer, peer->relay_ssrc, stream->ssrc);
    th_rtcp_send(worker, peer, writer);
    th_count(worker, TH_COUNT_KEYFRAME_REQUESTS, 1);
    stream->keyframe_allowed = worker->now + KEYFRAME_SPACING;
    stream->keyframe_by_fir = false;
    /* A layer switch goes on asking until its keyframe comes. */
    stream->keyframe_wanted = th_select_awaits_keyframe(stream);
}

static void send_nacks(struct th_worker *worker, struct th_stream *stream)
{
    struct th_peer *peer = stream->peer;
    uint16_t seqs[NACKS_PER_PACKET];
    size_t count = th_gaps_due(&stream->setup.repair->gaps, worker->now, peer->downlink.rtt, seqs,
                               NACKS_PER_PACKET);
    if (count == 0)
        return;
    struct outgoing out;
    struct th_rtcp_writer *writer = begin(worker, peer, &out, NULL, 0);
    th_rtcp_write_nack(writer, peer->relay_ssrc, stream->ssrc, seqs, count);
    th_rtcp_send(worker, peer, writer);
    th_count(worker, TH_COUNT_NACKS_SENT, count);
}

/* Returns when the stream next needs the timer. */
static uint64_t serve_stream(struct th_worker *worker, struct th_stream *stream)
{
    if (stream->keyframe_wanted && !(stream->setup.spec->feedback & KEYFRAME_FORMS))
        stream->keyframe_wanted = false;
    if (stream->keyframe_wanted && worker->now >= stream->keyframe_allowed)
        send_keyframe_request(worker, stream);
    uint64_t next = stream->keyframe_wanted ? stream->keyframe_allowed : NEVER;
    if (stream->setup.repair) {
        const struct th_gaps *gaps = &stream->setup.repair->gaps;
        if (worker->now >= th_gaps_deadline(gaps))
            send_nacks(worker, stream);
        next = RTE_MIN(next, th_gaps_deadline(gaps));
    }
    return next;
}

static void send_feedback(struct th_worker *worker, struct th_peer *peer)
{
    peer->feedback_due = 0;
    /* Browsers take it only if it names an SSRC that they send, and the first stream is media. */
    while (peer->twcc && peer->twcc->pending && peer->stream_count) {
        struct outgoing out;
        struct th_rtcp_writer *writer = begin(worker, peer, &out, NULL, 0);
        if (!th_twcc_write(peer->twcc, writer, peer->relay_ssrc, peer->streams[0]->ssrc))
            return;
        th_rtcp_send(worker, peer, writer);
    }
}

static void send_blocks(struct th_worker *worker, struct th_peer *peer,
                        const struct th_report_block *blocks, size_t count)
{
    struct outgoing out;
    struct th_rtcp_writer *writer = begin(worker, peer, &out, blocks, count);
    th_xr_write_reference(writer, peer->relay_ssrc, th_ntp_from_us(worker->now));
    th_rtcp_send(worker, peer, writer);
}

static bool wants_reports(const struct th_stream *stream)
{
    const struct th_peer *peer = stream->peer;
    return peer->sends_rtcp || peer->twcc || stream->setup.spec->clock_rate ||
           stream->setup.spec->nack;
}

static void send_reports(struct th_worker *worker, struct th_peer *peer)
{
    struct th_report_block blocks[BLOCKS_PER_REPORT];
    size_t count = 0;
    peer->report_due = 0;
    th_select_notice_silence(worker, peer);
    for (uint32_t i = 0; i < peer->stream_count; i++) {
        struct th_stream *stream = peer->streams[i];
        if (!th_reception_heard(&stream->reception))
            continue;
        peer->report_due = worker->now + REPORT_INTERVAL;
        blocks[count] = th_reception_report(&stream->reception, stream->ssrc, worker->now);
        stream->fraction_lost = blocks[count].fraction_lost;
        if (wants_reports(stream) && ++count == BLOCKS_PER_REPORT) {
            send_blocks(worker, peer, blocks, count);
            count = 0;
        }
    }
    if (count)
        send_blocks(worker, peer, blocks, count);
}

static void on_timer(struct th_worker *worker, struct th_timer *timer)
{
    struct th_peer *peer = container_of(timer, struct th_peer, timer);
    uint64_t now = worker->now;
    if (peer->old_key && now >= peer->old_key->until)
        th_peer_drop_old_key(peer);
    if (peer->feedback_due && now >= peer->feedback_due)
        send_feedback(worker, peer);
    if (peer->report_due && now >= peer->report_due)
        send_reports(worker, peer);

    uint64_t next = peer->old_key ? peer->old_key->until : NEVER;
    if (peer->feedback_due)
        next = RTE_MIN(next, peer->feedback_due);
    if (peer->report_due)
        next = RTE_MIN(next, peer->report_due);
    for (uint32_t i = 0; i < peer->stream_count; i++) {
        uint64_t due = serve_stream(worker, peer->streams[i]);
        next = RTE_MIN(next, due);
    }
    if (next != NEVER)
        th_reports_wake(worker, peer, next);
}

void th_reports_wake(struct th_worker *worker, struct th_peer *peer, uint64_t when)
{
    peer->timer.fire = on_timer;
    th_timer_arm(&worker->wheel, &peer->timer, when);
}

void th_reports_start(struct th_worker *worker, struct th_peer *peer)
{
    /* RFC 3550 6.2: peers that start together should not be reported to together. */
    uint64_t spread = (peer->id * 0x9e3779b1 & 0xffff) * REPORT_INTERVAL / 2 >> 16;
    peer->report_due = worker->now + REPORT_INTERVAL / 2 + spread;
    th_reports_wake(worker, peer, peer->report_due);
}

void th_request_keyframe(struct th_worker *worker, struct th_stream *stream, bool by_fir)
{
    /* Left to the timer, which also merges the requests of one burst or one change. */
    stream->keyframe_wanted = true;
    stream->keyframe_by_fir |= by_fir;
    th_reports_wake(worker, stream->peer, stream->keyframe_allowed);
}

void th_report_tx_limit(struct th_worker *worker, struct th_peer *peer)
{
    peer->tx_limit_told = th_tell(
        worker, (struct th_notice){.kind = TH_NOTICE_KEY_LIMIT, .peer = peer->id, .sent = true});
}
