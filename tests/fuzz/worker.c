/*
 * The real workers, behind authentication. The input is a byte of settings, then steps, each with
 * an action, a sender and a body. Packets are sealed with the sender's valid key.
 */
#include "datapath/worker/worker.h"
#include "audit.h"
#include "rig.h"
#include "rtp/fec.h"
#include "rtp/rtcp_write.h"
#include "rtp/rtx.h"
#include "srtp/ekt_field.h"
#include "srtp/replay.h"

#define STEPS_MAX 64
#define KEPT 8
#define NACKS_MAX 32
#define PACKETS_MAX 600

enum setting {
    DOUBLE = 1,
    TWO_WORKERS = 2,
    NEEDS_NEIGHBOURS = 4,
};

/* The low four bits of a step's first byte. */
enum action {
    SEND_RTP,  /* body: a packet whose SEQ is a step from the stream's last */
    SEND_RUN,  /* body: a count, milliseconds between, and such a packet */
    SEND_RTX,  /* body: how far back, and bytes that spoil the right packet */
    SEND_FEC,  /* body: a mask of the latest packets, and such bytes */
    SEND_RTCP, /* body: a step of the index, and a compound */
    SEND_AGAIN,
    SEND_DATAGRAM,
    SEND_FRAME,
    PASS_TIME, /* body: milliseconds */
    CHANGE,    /* body: the two arguments of call_change */
    BLOCK_PORT,
    SEND_NACK, /* body: an SSRC, and how many of its latest packets */
    ACTIONS,
};

/* Its high four bits, then the second byte's top three above the peer and the track. */
enum manner {
    LOST = 0x10,
    IN_BURST = 0x20, /* it arrives together with the next */
    MOVED = 0x40,
    NO_PRIVACY = 0x80,
    OWN_EKT = 0x2000, /* the body ends in the EKT field */
    LARGE = 0x4000,
    OWN_SSRC = 0x8000,
};

static struct sender {
    uint64_t indexes[TRACKS];
    uint32_t rtcp_index;
    unsigned kept_count;
    struct packet kept[KEPT]; /* its latest video, as RTX and FEC cover it */
    struct packet last;
} senders[CALL_PEERS];

static unsigned packets_left;

struct step {
    struct member *member;
    struct sender *sender;
    enum track track;
    unsigned manner;
    struct bytes body;
};

static struct bytes bytes_of(const struct packet *packet)
{
    return (struct bytes){packet->data, packet->len};
}

static void deliver(const struct step *step, struct bytes datagram)
{
    struct th_address from = step->member->address;
    from.port += step->manner & MOVED ? 1 : 0;
    if (!(step->manner & LOST))
        rig_receive(&from, datagram);
    if (!(step->manner & IN_BURST))
        rig_run(100);
}

static void seal_and_send(const struct step *step, const struct packet *clear, uint64_t index)
{
    const struct member *member = step->member;
    struct packet *wire = &step->sender->last;
    struct bytes ekt = {(const uint8_t *)"", member->ekt};
    *wire = *clear;
    if (step->manner & OWN_EKT) {
        ekt.len = th_ekt_field_len(clear->data, clear->len);
        wire->len -= ekt.len;
        ekt.data = clear->data + wire->len;
    }
    hop_seal(step->manner & NO_PRIVACY ? &member->rx_bare : &member->rx, wire, index);
    packet_append(wire, ekt);
    deliver(step, bytes_of(wire));
}

static void send_rtp(const struct step *step)
{
    struct sender *sender = step->sender;
    struct packet packet = {0};
    if (step->body.len < TH_RTP_FIXED_LEN || packets_left == 0)
        return;
    packets_left--;
    packet_append(&packet, step->body);
    uint64_t *highest = &sender->indexes[step->track];
    uint64_t index = th_index_estimate(*highest, (uint16_t)(*highest + th_rtp_seq(packet.data)));
    *highest = RTE_MAX(*highest, index);
    th_store16(packet.data + 2, (uint16_t)index);
    if (!(step->manner & OWN_SSRC))
        th_store32(packet.data + 8, call_ssrc(step->member, step->track));
    /* The timestamp's second byte gives a length around the MTU, or around a buffer's size. */
    if (step->manner & LARGE)
        packet.len = RTE_MAX(packet.len, (packet.data[4] & 1 ? 1880U : 1300U) + packet.data[5]);
    seal_and_send(step, &packet, index);
    if (step->track == VIDEO)
        sender->kept[sender->kept_count++ % KEPT] =
            th_suite_is_double(step->member->suite) ? sender->last : packet;
}

static void send_run(struct step step)
{
    unsigned count = take8(&step.body);
    uint64_t pause = take8(&step.body) * TH_MS;
    for (; count && packets_left; count--) {
        send_rtp(&step);
        if (pause)
            rig_run(pause);
    }
}

static const struct packet *kept(const struct sender *sender, unsigned back)
{
    return &sender->kept[(sender->kept_count - 1 - back) % KEPT];
}

static struct th_rtp_id next_id(const struct step *step, enum track track, uint8_t pt)
{
    return (struct th_rtp_id){call_ssrc(step->member, track),
                              (uint16_t)++step->sender->indexes[track], pt};
}

static void spoil_and_send(const struct step *step, struct packet *packet, enum track track)
{
    for (size_t i = 0; i < step->body.len && i < packet->len; i++)
        packet->data[i] ^= step->body.data[i];
    seal_and_send(step, packet, step->sender->indexes[track]);
}

static void send_rtx(struct step step)
{
    struct packet packet = *kept(step.sender, take8(&step.body));
    enum th_rtx_payload kind =
        th_suite_is_double(step.member->suite) ? TH_RTX_SEALED : TH_RTX_PLAIN;
    size_t header_len = 0;
    if (th_rtp_parse(packet.data, packet.len, &header_len) == TH_OK &&
        th_rtx_wrap(packet.data, sizeof(packet.data), packet.data, &packet.len, header_len, kind,
                    next_id(&step, VIDEO_RTX, CALL_RTX_PT)) == TH_OK)
        spoil_and_send(&step, &packet, VIDEO_RTX);
}

static void send_fec(struct step step)
{
    struct th_fec_encoder encoder = {0};
    uint8_t mask = take8(&step.body);
    for (unsigned back = 0; back < KEPT; back++) {
        if (mask >> back & 1)
            th_fec_add(&encoder, kept(step.sender, back)->data, kept(step.sender, back)->len, NULL,
                       0);
    }
    struct packet packet = {0};
    packet.len = th_fec_write(&encoder, packet.data, sizeof(packet.data),
                              next_id(&step, VIDEO_FEC, CALL_FEC_PT), 0);
    spoil_and_send(&step, &packet, VIDEO_FEC);
}

static void send_rtcp(struct step step)
{
    struct packet *wire = &step.sender->last;
    step.sender->rtcp_index += (uint32_t)(int8_t)take8(&step.body);
    wire->len = 0;
    packet_append(wire, step.body);
    if (!(step.manner & OWN_SSRC))
        th_store32(wire->data + 4, call_ssrc(step.member, step.track));
    hop_seal_rtcp(&step.member->rx, wire, step.sender->rtcp_index & INT32_MAX);
    deliver(&step, bytes_of(wire));
}

static void send_nack(struct step step)
{
    uint8_t ssrc = take8(&step.body);
    size_t count = 1 + take8(&step.body) % NACKS_MAX;
    uint16_t seqs[NACKS_MAX];
    for (size_t i = 0; i < count; i++)
        seqs[i] = (uint16_t)(audit_last_seq(step.member, ssrc) + 1 - count + i);
    uint8_t body[256] = {1};
    struct th_rtcp_writer writer = {.data = body + 1, .size = sizeof(body) - 1};
    REQUIRE(th_rtcp_write_nack(&writer, 0, ssrc, seqs, count));
    step.body = (struct bytes){body, 1 + writer.len};
    send_rtcp(step);
}

static void run_step(struct bytes body)
{
    uint8_t what = take8(&body);
    uint8_t who = take8(&body);
    struct step step = {&members[who % CALL_PEERS], &senders[who % CALL_PEERS],
                        (who >> 2 & 7) % TRACKS, who << 8 | what, body};
    uint16_t number = take16(&body);
    switch ((what & 0x0f) % ACTIONS) {
    case SEND_RTP:
        return send_rtp(&step);
    case SEND_RUN:
        return send_run(step);
    case SEND_RTX:
        return send_rtx(step);
    case SEND_FEC:
        return send_fec(step);
    case SEND_RTCP:
        return send_rtcp(step);
    case SEND_NACK:
        return send_nack(step);
    case SEND_AGAIN:
        return deliver(&step, bytes_of(&step.sender->last));
    case SEND_DATAGRAM:
        return deliver(&step, step.body);
    case SEND_FRAME:
        return rig_receive_frame(step.body);
    case PASS_TIME:
        return rig_run(number * TH_MS);
    case CHANGE:
        return call_change(step.member, number >> 8, (uint8_t)number);
    default:
        rig.port_full = !rig.port_full;
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
    struct bytes input = {data, len};
    uint8_t settings = take8(&input);
    rig.workers = settings & TWO_WORKERS ? 2 : 1;
    /* Several workers on ipsec-mb would each load that library again, for every input. */
    rig.crypto = settings & TWO_WORKERS ? "openssl" : NULL;
    rig.needs_neighbours = settings & NEEDS_NEIGHBOURS;
    rig.sent = audit_sent;
    memset(senders, 0, sizeof(senders));
    packets_left = PACKETS_MAX;
    audit_reset();
    rig_open();
    REQUIRE(rig_start("boot"));
    call_open(settings & DOUBLE);

    struct bytes step;
    for (unsigned i = 0; i < STEPS_MAX && take_step(&input, &step); i++)
        run_step(step);
    rig_run(TH_SECOND);
    if (len % 8 == 0)
        json_decref(rig_describe());
    rig_close();
    call_close();
    return 0;
}
