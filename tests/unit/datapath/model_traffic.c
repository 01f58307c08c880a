/* The network's and the peers' side of the model. */
#include "datapath/ingress/rx_key.h"
#include "model.h"
#include "rtp/rtcp_write.h"

#define BURST_MAX 48
/* A subscription that starts again shows the loss of at most this many packets before its first. */
#define START_GAP_MAX 64

struct arrival {
    unsigned id;
    enum verdict verdict;
    bool is_out[ROOM_PEERS];
    uint16_t seqs[ROOM_PEERS];
};

static struct {
    unsigned count;
    struct arrival arrivals[BURST_MAX];
    unsigned accepted[MUST + 1]; /* by verdict */
} burst;

/* Whether the relay takes the packet in, if it arrives now. */
static enum verdict admit(unsigned id)
{
    struct packet *packet = &model.packets[id];
    struct peer *peer = packet->from;
    struct source *source = &peer->sources[packet->stream];
    bool old = packet->key.number == peer->old_rx.number &&
               stage.now - peer->rekeyed_at <= TH_KEY_OVERLAP + 2 * TH_MS;
    if (!peer->is.publishes[packet->stream] || packet->taken ||
        (!old && (packet->key.number != peer->is.rx.number || packet->index < source->floor ||
                  packet->index + TH_REPLAY_WINDOW < source->top)))
        return NEVER;
    source->top_id = RTE_MAX(source->top_id, id);
    if (old || (source->top && packet->index < source->first))
        return MAY;
    packet->follows_top = source->top && packet->index == source->top;
    source->first = source->top ? source->first : packet->index;
    source->top = RTE_MAX(source->top, packet->index + 1);
    packet->taken = true;
    packet->taken_at = stage.now;
    return MUST;
}

/* As RSS would: one sender's packets stay in order. */
static void transmit(const struct datagram *datagram)
{
    must(wire_send(datagram->port % stage.port->queues, datagram));
}

static void deliver(unsigned id, const struct datagram *datagram)
{
    transmit(datagram);
    struct arrival *arrival = &burst.arrivals[burst.count++];
    *arrival = (struct arrival){.id = id, .verdict = admit(id)};
    burst.accepted[arrival->verdict]++;
}

static void forge(const struct packet *packet, struct datagram datagram)
{
    const struct peer *twin = &model.peers[(packet->from->room + 1) % ROOMS][packet->from->number];
    unsigned choice = below(4);
    if (choice == 0) {
        datagram.port = port_of(twin);
    } else if (choice == 1) {
        th_store16(datagram.data + 2, th_rtp_seq(datagram.data) + 1 + below(0xffff));
    } else if (choice == 2) {
        datagram.len = below(datagram.len);
    } else {
        size_t at = below(datagram.len);
        datagram.data[at] ^= 1 << below(8);
    }
    transmit(&datagram);
}

static void send_new(struct peer *peer, unsigned stream)
{
    struct source *source = &peer->sources[stream];
    if (!peer->is.present || model.packet_count + 1 == PACKETS_MAX)
        return;
    /* A long outage, but not so long that anyone loses count of the rollovers. */
    bool outage = below(60) == 0 && source->top && peer->is.publishes[stream];
    source->next += outage ? below(20000) : 0;
    unsigned id = ++model.packet_count;
    model.packets[id] = (struct packet){peer, stream, peer->is.rx, .index = source->next++};
    struct datagram datagram = model_plain(id);
    hop_seal(peer->is.rx, &datagram);

    if (below(10) == 0)
        forge(&model.packets[id], datagram);
    unsigned fate = below(20);
    /* 0: lost. 1 and 2: delayed. 3: it comes now, and again later. */
    if (fate >= 3 || outage)
        deliver(id, &datagram);
    if (fate >= 1 && fate <= 3 && model.flying_count < FLYING_MAX)
        model.flying[model.flying_count++] = (struct flying){id, datagram};
}

static void land_one(void)
{
    struct flying *flying =
        &model.flying[below(2) ? model.flying_count - 1 : below(model.flying_count)];
    deliver(flying->id, &flying->datagram);
    if (below(4))
        *flying = model.flying[--model.flying_count];
}

/* The next RTP from the relay, opened unless it is a repeat. RTCP is only opened. */
static enum opened next_rtp(struct peer **peer, struct datagram *datagram)
{
    while (wire_receive(datagram)) {
        unsigned number = datagram->port - FIRST_PORT;
        *peer = &model.peers[number / ROOM_PEERS][number % ROOM_PEERS];
        must((*peer)->is.present);
        enum opened opened = hop_open((*peer)->is.tx, datagram);
        must(opened != OPENED_NOT);
        if (!th_is_rtcp(datagram->data))
            return opened;
        must(opened == OPENED_FRESH);
    }
    return OPENED_NOT;
}

static void match_output(void)
{
    struct peer *peer = NULL;
    struct datagram datagram;
    for (enum opened opened; (opened = next_rtp(&peer, &datagram)) != OPENED_NOT;) {
        must(opened == OPENED_FRESH);
        unsigned id = model_identify(peer, &datagram);
        struct arrival *arrival = burst.arrivals;
        while (arrival < burst.arrivals + burst.count && (arrival->id != id || !arrival->verdict))
            arrival++;
        must(arrival < burst.arrivals + burst.count);
        must(!(model.packets[id].got >> peer->number & 1));
        model.packets[id].got |= 1 << peer->number;
        arrival->is_out[peer->number] = true;
        arrival->seqs[peer->number] = th_rtp_seq(datagram.data);
    }
}

static void check_index(const struct wish *wish, const struct flow *flow,
                        const struct packet *packet, uint64_t index)
{
    const struct packet *last = &model.packets[flow->last];
    must(index >= flow->floor);
    if (flow->next == 0) {
        must(index == (wish->first_seq < 0 ? packet->index & 0x7fff : (uint64_t)wish->first_seq));
    } else if (!flow->first) {
        uint64_t gap = packet->follows_top ? 0 : START_GAP_MAX;
        must(index <= flow->next + gap + (flow->crashed ? TH_LEASE : 0));
        model.resumptions++;
    } else if (last->key.number == packet->key.number) {
        must(index - flow->last_index == packet->index - last->index);
    }
}

static void follow(struct peer *peer, const struct arrival *arrival)
{
    const struct packet *packet = &model.packets[arrival->id];
    struct flow *flow = &peer->flows[slot_of(packet)];
    if (!arrival->is_out[peer->number]) {
        must(!flow->open || arrival->verdict != MUST ||
             arrival->id <= RTE_MAX(flow->since, flow->first));
        return;
    }
    must(flow->open);
    /* What the relay had moved past before the flow opened is not the flow's. */
    const struct packet *since = &model.packets[flow->since];
    must(arrival->id > flow->since || !since->taken || since->key.number != packet->key.number ||
         arrival->verdict == MAY);

    uint16_t seq = arrival->seqs[peer->number];
    uint64_t index = flow->next ? th_index_estimate(flow->next - 1, seq) : seq;
    check_index(&peer->is.wishes[slot_of(packet)], flow, packet, index);
    model.deliveries++;
    model.rollovers += flow->next && index >> 16 > (flow->next - 1) >> 16;
    flow->first = flow->first ? flow->first : arrival->id;
    flow->last = arrival->id;
    flow->last_index = index;
    flow->next = RTE_MAX(flow->next, index + 1);
    flow->crashed = false;
    flow->recent[flow->recent_count++ % RECENT] = (struct recent){arrival->id, seq};
}

void model_burst(void)
{
    memset(&burst, 0, sizeof(burst));
    uint64_t accepted = counted(TH_COUNT_RX_ACCEPTED);
    struct peer *peer = any_peer();
    for (unsigned left = 1 + below(below(8) ? 8 : BURST_MAX); left; left--) {
        peer = below(3) ? peer : any_peer();
        if (model.flying_count && below(7) == 0)
            land_one();
        else
            send_new(peer, below(PEER_STREAMS));
    }
    stage_settle();
    match_output();
    for (const struct arrival *arrival = burst.arrivals; arrival < burst.arrivals + burst.count;
         arrival++) {
        for (unsigned i = 0; i < ROOM_PEERS; i++)
            follow(&model.peers[model.packets[arrival->id].from->room][i], arrival);
    }
    accepted = counted(TH_COUNT_RX_ACCEPTED) - accepted;
    must(accepted >= burst.accepted[MUST] &&
         accepted <= burst.accepted[MUST] + burst.accepted[MAY]);
    must(adds_up());
}

static bool must_be_resent(const struct peer *peer, unsigned slot, unsigned id)
{
    const struct packet *packet = &model.packets[id];
    const struct flow *flow = &peer->flows[slot];
    return flow->open && id > flow->changed && packet->from->is.nack[packet->stream] &&
           packet->taken && packet->key.number == packet->from->is.rx.number &&
           packet->index + TH_REPLAY_WINDOW >= source_of(peer, slot)->top &&
           stage.now - packet->taken_at < TH_HISTORY_AGE;
}

/* Under double, RTX holds the packet as it was sealed, which must be a repeat to the last bit. */
static void check_rtx(const struct peer *peer, unsigned slot, struct datagram *rtx, uint16_t seq)
{
    uint8_t *rtp = rtx->data;
    size_t header_len = 0;
    must(th_rtp_ssrc(rtp) == RTX_SSRC(FIRST_SSRC + slot) && th_rtp_pt(rtp) == RTX_PT);
    must(th_rtp_parse(rtp, rtx->len, &header_len) == TH_OK && th_load16(rtp + header_len) == seq);
    rtx->len -= 2;
    memmove(rtp + header_len, rtp + header_len + 2, rtx->len - header_len);
    rtp[1] = (rtp[1] & 0x80) | (peer->is.wishes[slot].maps_pt ? MAPPED_PT : SENT_PT);
    th_store16(rtp + 2, seq);
    th_store32(rtp + 8, FIRST_SSRC + slot);
    if (!th_suite_is_double(peer->is.tx.suite)) {
        model_identify(peer, rtx);
        return;
    }
    /* The RTX packet's own P bit is clear, whatever the packet's was. */
    rtp[0] = (rtp[0] & ~0x20) | (model_plain(th_rtp_timestamp(rtp)).data[0] & 0x20);
    must(hop_open(peer->is.tx, rtx) == OPENED_REPEAT);
}

void model_nack(void)
{
    struct peer *peer = any_peer();
    unsigned slot = below(SSRCS);
    const struct flow *flow = &peer->flows[slot];
    if (!flow->recent_count)
        return;
    struct recent wanted = flow->recent[below(RTE_MIN(flow->recent_count, (unsigned)RECENT))];
    struct datagram datagram = {.port = port_of(peer)};
    struct th_rtcp_writer writer = {.data = datagram.data, .size = WIRE_MTU};
    th_rtcp_write_report(&writer, 1, NULL, NULL, 0);
    th_rtcp_write_nack(&writer, 1, FIRST_SSRC + slot, &wanted.seq, 1);
    datagram.len = writer.len;
    hop_seal(peer->is.rx, &datagram);
    transmit(&datagram);
    stage_settle();

    struct peer *to = NULL;
    enum opened opened = next_rtp(&to, &datagram);
    if (opened == OPENED_NOT) {
        must(!must_be_resent(peer, slot, wanted.id));
        return;
    }
    must(to == peer && flow->open);
    must(opened == (peer->is.wishes[slot].rtx ? OPENED_FRESH : OPENED_REPEAT));
    if (opened == OPENED_FRESH)
        check_rtx(peer, slot, &datagram, wanted.seq);
    else
        must(th_rtp_seq(datagram.data) == wanted.seq);
    must(next_rtp(&to, &datagram) == OPENED_NOT);
    model.repairs++;
}

void model_wait(uint64_t us)
{
    struct peer *peer = NULL;
    struct datagram datagram;
    stage_advance(us);
    must(next_rtp(&peer, &datagram) == OPENED_NOT);
}
