#include "traffic.h"

#include <stdlib.h>

#include "engine.h"
#include "rtp/extension.h"
#include "rtp/reception.h"
#include "srtp/srtcp.h"

#define PACKETS_PER_SECOND 300 /* of one publisher */
/* Each peer sends transport-wide feedback ten times a second, and its reports with every tenth. */
#define FEEDBACK_PER_SECOND 10
/*
 * Peers are silent until the relay has measured the videos' rates. It would otherwise pace them all
 * at its first guess, and here every peer starts in the same instant.
 */
#define FEEDBACK_START (TH_US_PER_S * 5 / 4)

static unsigned publishers(const struct traffic *traffic)
{
    return traffic->rooms * traffic->workload->publishers;
}

static unsigned peer_in_place(const struct traffic *traffic, unsigned place)
{
    const struct workload *workload = traffic->workload;
    unsigned room = place / workload->publishers * workload->workers + traffic->worker;
    return room * workload->room_size + place % workload->publishers;
}

struct traffic *traffic_new(const struct workload *workload, unsigned worker)
{
    struct traffic *traffic = allocate(sizeof(*traffic));
    traffic->workload = workload;
    traffic->worker = worker;
    traffic->rooms = (workload->rooms + workload->workers - 1 - worker) / workload->workers;
    /* Real publishers are other machines. The smallest keys disturb the relay's caches least. */
    const char *reason = NULL;
    traffic->crypto = th_crypto_new("vaes", &reason);
    if (!traffic->crypto)
        traffic->crypto = new_crypto(NULL);
    traffic->layers = allocate(publishers(traffic) * sizeof(struct th_layer));
    traffic->senders = allocate(publishers(traffic) * sizeof(struct sender));
    if (workload->feedback)
        traffic->arrivals = allocate(publishers(traffic) * sizeof(struct arrivals));
    th_batch_init(&traffic->batch, traffic->crypto);
    for (unsigned place = 0; place < publishers(traffic); place++)
        init_layer(&traffic->layers[place], traffic->crypto, workload,
                   peer_in_place(traffic, place), TO_RELAY);
    return traffic;
}

void traffic_free(struct traffic *traffic)
{
    th_crypto_free(traffic->crypto);
    free(traffic->layers);
    free(traffic->senders);
    free(traffic->arrivals);
    free(traffic);
}

unsigned traffic_streams(const struct traffic *traffic)
{
    return publishers(traffic) * workload_tracks(traffic->workload);
}

uint64_t traffic_time(const struct traffic *traffic)
{
    return traffic->sent * TH_US_PER_S / ((uint64_t)PACKETS_PER_SECOND * publishers(traffic));
}

void traffic_payload(uint8_t *out, size_t len, uint32_t ssrc, uint32_t count)
{
    memset(out, (int)(ssrc + count), len);
    if (len >= 8)
        th_store64(out, (uint64_t)ssrc << 32 | count);
}

static uint32_t packets_of(const struct sender *sender)
{
    return sender->counts[0] + sender->counts[1];
}

static size_t write_media(struct traffic *traffic, unsigned place, unsigned track, uint8_t *out)
{
    const struct workload *workload = traffic->workload;
    struct sender *sender = &traffic->senders[place];
    uint32_t ssrc = ssrc_of(peer_in_place(traffic, place), track);
    uint32_t count = sender->counts[track];
    uint64_t index = (uint64_t)FIRST_SEQ + count;
    th_store32(out, 0x90600000 | (uint16_t)index);
    th_store32(out + 4, count);
    th_store32(out + 8, ssrc);
    th_store32(out + 12, (uint32_t)TH_PROFILE_ONE_BYTE << 16 | 1);
    th_store32(out + 16, (uint32_t)(EXTENSION_ID << 4 | 1) << 24 | (packets_of(sender) & 0xffff)
                                                                       << 8);
    sender->counts[track]++;

    size_t len = workload_sealed_len(workload, track, 1);
    out[HEADER_LEN + len - 1] = 0;
    traffic_payload(out + HEADER_LEN, workload_sealed_len(workload, track, 0), ssrc, count);
    if (th_batch_add_seal(&traffic->batch, &traffic->layers[place], out, DATAGRAM_ROOM, HEADER_LEN,
                          out + HEADER_LEN, len, index, &len) != TH_OK ||
        !th_batch_seal(&traffic->batch))
        die("a publisher cannot seal its packet");
    traffic->relayed_bytes +=
        HEADER_LEN + workload_sealed_len(workload, track, 3) + traffic->layers[place].tag_len;
    return len;
}

/* Sender reports for both tracks, the first with a block for every stream that the peer gets. */
static void write_reports(const struct traffic *traffic, unsigned place,
                          struct th_rtcp_writer *writer)
{
    unsigned peer = peer_in_place(traffic, place);
    unsigned size = traffic->workload->room_size;
    struct th_report_block blocks[TH_RTCP_COUNT_MAX] = {0};
    size_t count = 0;
    for (unsigned i = 0; i < 2 * size && count < TH_RTCP_COUNT_MAX; i++) {
        if (i / 2 != peer % size)
            blocks[count++].ssrc = ssrc_of(peer - peer % size + i / 2, i % 2);
    }
    struct th_sender_info info = {.ntp = th_ntp_from_us(TH_US_PER_S + traffic_time(traffic))};
    for (unsigned track = 0; track < 2; track++) {
        th_rtcp_write_report(writer, ssrc_of(peer, track), &info, blocks, track ? 0 : count);
        th_rtcp_write_cname(writer, ssrc_of(peer, track), "0123456789abcdef", 16);
    }
}

/* The link is never congested, so a packet's delay is constant, and feedback cannot show it. */
void traffic_deliver(struct traffic *traffic, unsigned peer, uint64_t now)
{
    const struct workload *workload = traffic->workload;
    unsigned room = peer / workload->room_size / workload->workers;
    struct arrivals *arrivals =
        &traffic->arrivals[room * workload->publishers + peer % workload->room_size];
    if (now < FEEDBACK_START) {
        arrivals->reported = ++arrivals->received;
        arrivals->reported_at = arrivals->received_at = (uint32_t)(now / TH_TWCC_TICK);
        return;
    }
    if (arrivals->received - arrivals->reported == TH_TWCC_WINDOW)
        die("peer %u was sent more than its feedback can report", peer);
    uint32_t delta = (uint32_t)(now / TH_TWCC_TICK) - arrivals->received_at;
    delta = delta < UINT8_MAX ? delta : UINT8_MAX;
    arrivals->received_at += delta;
    arrivals->deltas[arrivals->received++ % TH_TWCC_WINDOW] = (uint8_t)delta;
}

/* The peer reports all that has arrived since the last time. */
static void write_feedback(struct traffic *traffic, unsigned place, struct th_rtcp_writer *writer)
{
    struct arrivals *arrivals = &traffic->arrivals[place];
    struct th_twcc_recorder recorder = {.feedback_count =
                                            (uint8_t)traffic->senders[place].feedback_count};
    for (; arrivals->reported != arrivals->received; arrivals->reported++) {
        arrivals->reported_at += arrivals->deltas[arrivals->reported % TH_TWCC_WINDOW];
        th_twcc_record(&recorder, (uint16_t)arrivals->reported,
                       (uint64_t)arrivals->reported_at * TH_TWCC_TICK);
    }
    uint32_t ssrc = ssrc_of(peer_in_place(traffic, place), 0);
    if (!th_twcc_write(&recorder, writer, ssrc, ssrc))
        th_rtcp_write_report(writer, ssrc, NULL, NULL, 0);
}

static size_t write_rtcp(struct traffic *traffic, unsigned place, uint8_t *out)
{
    struct sender *sender = &traffic->senders[place];
    struct th_rtcp_writer writer = {.data = out, .size = PAYLOAD_MAX};
    if ((sender->feedback_count++ + place) % FEEDBACK_PER_SECOND == 0)
        write_reports(traffic, place, &writer);
    write_feedback(traffic, place, &writer);
    if (th_srtcp_seal(traffic->crypto, &traffic->layers[place], out, &writer.len, DATAGRAM_ROOM,
                      sender->rtcp_index++) != TH_OK)
        die("a publisher cannot seal its RTCP");
    return writer.len;
}

size_t traffic_next(struct traffic *traffic, uint8_t out[DATAGRAM_ROOM], unsigned *peer)
{
    const struct workload *workload = traffic->workload;
    unsigned count = publishers(traffic);
    if (workload->feedback &&
        traffic->rtcp_sent < traffic->sent * FEEDBACK_PER_SECOND / PACKETS_PER_SECOND) {
        unsigned place = (unsigned)(traffic->rtcp_sent++ % count);
        *peer = peer_in_place(traffic, place);
        if (traffic_time(traffic) >= FEEDBACK_START)
            return write_rtcp(traffic, place, out);
    }
    /* Every stream starts in turn, so that no first packet is left for a timed slice. */
    unsigned place = (unsigned)(traffic->sent % count);
    unsigned track = (unsigned)(traffic->sent / count);
    if (traffic->sent++ >= traffic_streams(traffic)) {
        place = (unsigned)(next_random(&traffic->random) * count >> 32);
        track = workload_tracks(workload) == 2 && packets_of(&traffic->senders[place]) % 6 != 0;
    }
    *peer = peer_in_place(traffic, place);
    return write_media(traffic, place, track, out);
}
