/* Whatever runs out is counted, and the relay goes on once it is back. */
#include <errno.h>

#include "party.h"

struct call {
    struct party *from;
    struct party *to;
};

/* Each is on the worker of its number. */
static struct call calls[WORKERS];

static void open_calls(void)
{
    static const char *const rooms[WORKERS] = {"zero", "one"};
    stage_open(1);
    for (unsigned i = 0; i < WORKERS; i++) {
        calls[i].from = publisher(rooms[i], "");
        calls[i].to = subscriber(rooms[i]);
        must(party_peer(calls[i].from)->room->worker == i);
    }
}

/* The subscriber's numbering shows the packets that were dropped as lost. */
static void recover_and_close(void)
{
    party_exchange();
    uint64_t drops = dropped_in(TH_STAGE_RX) + dropped_in(TH_STAGE_TX);
    for (const struct call *call = calls; call < calls + WORKERS; call++) {
        party_send(call->from, 50);
        CU_ASSERT_EQUAL(party_exchange(), 50);
        CU_ASSERT_EQUAL(call->to->last_seq, call->from->seq - 1);
    }
    CU_ASSERT_EQUAL(dropped_in(TH_STAGE_RX) + dropped_in(TH_STAGE_TX), drops);
    stage_close();
}

static void turns(unsigned worker)
{
    while (th_datapath_poll(stage.datapath, worker, stage.now))
        continue;
}

static void test_an_empty_pool(void)
{
    static struct rte_mbuf *taken[WIRE_MBUFS];
    open_calls();
    party_send(calls[0].from, 20);
    party_send(calls[1].from, 10);
    unsigned count = 0;
    while ((taken[count] = rte_pktmbuf_alloc(stage.port->pool)))
        count++;
    CU_ASSERT_EQUAL(th_datapath_send_frame(stage.datapath, (uint8_t[60]){0}, 60), -ENOBUFS);

    /* The first worker has no buffer to send in. Those that it has received then serve the second.
     */
    CU_ASSERT_EQUAL(party_exchange(), 10);
    CU_ASSERT_EQUAL(dropped(TH_DROP_NO_MBUF), 20);
    rte_pktmbuf_free_bulk(taken, count);
    recover_and_close();
}

static void test_a_full_transmit_queue(void)
{
    open_calls();
    for (unsigned i = 0; i < WORKERS; i++) {
        wire_faults.tx_room = 45;
        party_send(calls[i].from, 100);
        CU_ASSERT_EQUAL(party_exchange(), 45);
        CU_ASSERT_EQUAL(dropped(TH_DROP_TX_FULL), 55 * (i + 1));
    }
    CU_ASSERT_EQUAL(counted(TH_COUNT_TX_BYTES), 90 * (TH_RTP_FIXED_LEN + PAYLOAD_LEN + 16));
    wire_faults.tx_room = -1;
    recover_and_close();
}

static void test_a_full_hand_over_ring(void)
{
    open_calls();
    unsigned room = rte_ring_get_capacity(stage.datapath->mailboxes[1]->inbox);
    for (unsigned sent = 0; sent < room + 100; sent++) {
        party_send(calls[1].from, 1);
        party_send(calls[0].from, sent % 10 == 0);
        if (sent % 100 == 0)
            turns(0);
    }
    turns(0);
    party_collect();
    CU_ASSERT_EQUAL(calls[0].to->media, calls[0].from->seq);
    CU_ASSERT_EQUAL(dropped(TH_DROP_HANDOVER_FULL), 100);
    CU_ASSERT_EQUAL(party_exchange(), room);
    recover_and_close();
}

static void test_a_full_outbox(void)
{
    open_calls();
    unsigned room = rte_ring_get_capacity(stage.datapath->mailboxes[0]->outbox);
    struct party *more[] = {subscriber("one"), subscriber("one")};
    party_send(calls[1].from, 1000);
    turns(0);
    turns(1);
    CU_ASSERT_EQUAL(th_datapath_send_frame(stage.datapath, (uint8_t[60]){0}, 60), -ENOBUFS);
    CU_ASSERT_EQUAL(party_exchange(), room);
    CU_ASSERT_EQUAL(dropped(TH_DROP_TX_FULL), 3000 - room);
    party_leave(more[0]);
    party_leave(more[1]);
    recover_and_close();
}

static unsigned heard;

static void hear(void *context, const struct th_notice *notice)
{
    (void)context;
    (void)notice;
    heard++;
}

static unsigned drain_all(void)
{
    heard = 0;
    for (unsigned before = 1; before != heard;) {
        before = heard;
        th_datapath_drain(stage.datapath);
    }
    return heard;
}

static void say_bye(struct party *party)
{
    struct datagram datagram;
    struct th_rtcp_writer writer = party_begin_rtcp(party, &datagram);
    th_rtcp_write_bye(&writer, &party->ssrc, 1);
    party_send(party, 1);
    party_send_rtcp(party, &datagram, &writer);
    party_exchange();
}

static void test_a_full_event_ring(void)
{
    open_calls();
    th_datapath_listen(stage.datapath, TH_NOTICE_BYE, hear, NULL);
    unsigned room = rte_ring_get_capacity(stage.datapath->notices.rings[TH_QUEUE_EVENTS]);
    for (unsigned i = 0; i < room + 7; i++)
        say_bye(calls[i % WORKERS].from);
    CU_ASSERT_EQUAL(counted(TH_COUNT_NOTICES_LOST), 7);
    CU_ASSERT_EQUAL(calls[0].to->media + calls[1].to->media, room + 7);
    CU_ASSERT_EQUAL(drain_all(), room);
    say_bye(calls[0].from);
    CU_ASSERT_EQUAL(drain_all(), 1);
    recover_and_close();
}

static void send_stun(unsigned count)
{
    while (count--)
        must(wire_send(0, &(struct datagram){.port = 1, .len = 20}));
    stage_settle();
}

static void test_full_rings_of_frames_for_the_control_core(void)
{
    open_calls();
    th_datapath_listen(stage.datapath, TH_NOTICE_SESSION, hear, NULL);
    must(th_registry_capture(stage.registry, "one", calls[1].to->name, hear, NULL, &fault) == 0);
    unsigned room = rte_ring_get_capacity(stage.datapath->notices.rings[TH_QUEUE_SESSION]);
    for (unsigned i = 0; i < 10; i++) {
        stage_advance(10 * TH_MS);
        send_stun(100);
        party_send(calls[1].from, 100);
        CU_ASSERT_EQUAL(party_exchange(), 100);
    }
    CU_ASSERT_EQUAL(dropped(TH_DROP_CONTROL_BUSY), 1000 - room);
    CU_ASSERT_EQUAL(counted(TH_COUNT_NOTICES_LOST), 1000 - room);
    CU_ASSERT_EQUAL(drain_all(), 2 * room);
    send_stun(1);
    CU_ASSERT_EQUAL(drain_all(), 1);
    recover_and_close();
}

static void test_ten_times_what_the_workers_can_take(void)
{
    open_calls();
    unsigned missed = 0;
    unsigned offered = 0;
    for (unsigned round = 0; round < 30; round++) {
        for (unsigned i = 0; i < 10 * TH_RX_BURST; i++, offered++) {
            struct datagram datagram = party_media(calls[i % WORKERS].from);
            missed += !wire_send(0, &datagram);
        }
        for (unsigned i = 0; i < WORKERS; i++)
            th_datapath_poll(stage.datapath, i, stage.now);
        party_collect();
    }
    party_exchange();
    /* The excess is shed at the port. No work is spent on a packet that is dropped later. */
    CU_ASSERT(missed > offered / 2);
    CU_ASSERT_EQUAL(counted(TH_COUNT_RX_PACKETS), offered - missed);
    CU_ASSERT_EQUAL(calls[0].to->media + calls[1].to->media, offered - missed);
    recover_and_close();
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(test_an_empty_pool),
        UNIT_TEST(test_a_full_transmit_queue),
        UNIT_TEST(test_a_full_hand_over_ring),
        UNIT_TEST(test_a_full_outbox),
        UNIT_TEST(test_a_full_event_ring),
        UNIT_TEST(test_full_rings_of_frames_for_the_control_core),
        UNIT_TEST(test_ten_times_what_the_workers_can_take),
        CU_TEST_INFO_NULL,
    };
    return stage_run("faults", tests);
}
