/* The end of a key: its last index, and what is left of it in memory. */
#include <malloc.h>
#include <sanitizer/asan_interface.h>

#include "control/registry/names.h"
#include "control/tables/context.h"
#include "control/tables/control_peer.h"
#include "datapath/ingress/rx_key.h"
#include "party.h"

static unsigned warnings;

static void count_warnings(void *context, const json_t *event)
{
    (void)context;
    warnings += strcmp(json_string_value(json_object_get(event, "type")), "key_near_limit") == 0;
}

static void open_stage(void)
{
    stage_open(1);
    warnings = 0;
    th_registry_listen(stage.registry, count_warnings, NULL);
}

static void subscribe_with_new_tx_key(struct party *party)
{
    party->tx = key_new(party->tx.suite);
    must(party_put(party, parse("{'subscribe': 'all'}")) == 0);
}

static void test_srtp_to_a_peer_stops_and_is_reported(void)
{
    open_stage();
    struct party *to = subscriber("room");
    struct th_key_marks *marks = th_control_peer_of(party_peer(to))->tx_marks;
    struct th_mark *mark = NULL;
    uint32_t ssrc = to->ssrc + 1;
    must(th_key_marks_hold(marks, TH_MARK_RTP, ssrc, &mark, &fault) == 0);
    th_mark_store(mark, TH_SRTP_LIMIT - 3);
    th_key_marks_release(marks, TH_MARK_RTP, ssrc);
    hop_start_at(to->tx, ssrc, UINT32_MAX);

    struct party *from = publisher("room", "");
    struct party *other = subscriber("room");
    party_send(from, 10);
    party_exchange();
    th_datapath_drain(stage.datapath);
    CU_ASSERT(to->media == 3 && to->last_seq == 0xffff && other->media == 10);
    CU_ASSERT(dropped(TH_DROP_KEY_EXHAUSTED) == 7 && warnings == 1);

    for (int crash = 0; crash < 2; crash++) {
        stage_restart(crash);
        party_send(from, 10);
        party_exchange();
        CU_ASSERT_EQUAL(to->media, 3);
    }
    subscribe_with_new_tx_key(to);
    party_send(from, 10);
    party_exchange();
    CU_ASSERT_EQUAL(to->media, 13);
    stage_close();
}

static void send_reports(const struct party *party, unsigned count)
{
    while (count--) {
        struct datagram datagram;
        struct th_rtcp_writer writer = {.data = datagram.data, .size = WIRE_MTU};
        th_rtcp_write_report(&writer, party->ssrc, &(struct th_sender_info){0}, NULL, 0);
        party_send_rtcp(party, &datagram, &writer);
    }
    stage_settle();
}

static void test_srtcp_to_a_peer_stops_and_is_reported(void)
{
    open_stage();
    struct party *from = publisher("room", "");
    struct party *to = subscriber("room");
    th_mark_store(party_peer(to)->usage.rtcp, TH_SRTCP_LIMIT - 1);
    send_reports(from, 3);
    th_datapath_drain(stage.datapath);

    struct datagram last;
    CU_ASSERT_FATAL(wire_receive(&last));
    CU_ASSERT_EQUAL(th_load32(last.data + last.len - 4), UINT32_MAX);
    CU_ASSERT_EQUAL(hop_open(to->tx, &last), OPENED_FRESH);
    CU_ASSERT(party_collect() == 0 && dropped(TH_DROP_KEY_EXHAUSTED) == 2 && warnings == 1);

    stage_restart(true);
    send_reports(from, 1);
    CU_ASSERT_EQUAL(party_collect(), 0);
    subscribe_with_new_tx_key(to);
    send_reports(from, 1);
    CU_ASSERT_EQUAL(party_collect(), 1);
    stage_close();
}

static void publish_at(struct party *party, uint32_t roc)
{
    must(party_put(party, parse("{'publish': [{'ssrc': %u, 'roc': %u}]}", party->ssrc, roc)) == 0);
    hop_start_at(party->rx, party->ssrc, roc);
}

/* Under the second key, index 0 lies further back than the stream's first packet of all. */
static void test_a_rollover_counter_that_goes_back_is_too_old(void)
{
    open_stage();
    struct party *from = publisher("room", "");
    struct party *to = subscriber("room");
    party_send(from, 1);
    party_exchange();
    from->rx = key_new(from->rx.suite);
    publish_at(from, 70000);
    party_send(from, 1);
    party_exchange();

    publish_at(from, 0);
    party_send(from, 1);
    CU_ASSERT_EQUAL(party_exchange(), 0);
    CU_ASSERT_EQUAL(dropped_in(TH_STAGE_RX), 1);
    publish_at(from, 70000);
    party_send(from, 1);
    party_exchange();
    CU_ASSERT(to->media == 3 && to->last_seq == 3);
    stage_close();
}

static bool holds(const void *memory, size_t size, const struct th_layer *layer)
{
    return memmem(memory, size, &layer->rtp, 16) || memmem(memory, size, layer->rtcp_key, 16);
}

static void test_retired_keys_are_wiped(void)
{
    open_stage();
    struct party *party = subscriber("room");
    const struct th_peer *peer = party_peer(party);
    struct th_layer layers[] = {peer->rx, *peer->out->layer};
    party->rx = key_new(party->rx.suite);
    subscribe_with_new_tx_key(party);
    CU_ASSERT(!holds(peer, sizeof(*peer), &layers[0]));
    CU_ASSERT(!holds(peer->out->layer, sizeof(struct th_layer), &layers[1]));

    const struct th_old_key *old = peer->old_key;
    stage_advance(TH_KEY_OVERLAP - TH_MS);
    CU_ASSERT(holds(old, sizeof(*old), &layers[0]));
    stage_advance(2 * TH_MS);
    CU_ASSERT(!holds(old, sizeof(*old), &layers[0]));

    /* What is freed stays mapped, in the heap or in the sanitizer's quarantine. */
    const struct th_layer *moved = peer->out->layer;
    layers[0] = peer->rx;
    layers[1] = *moved;
    subscriber("room");
    const struct th_layer *tx = peer->out->layer;
    ASAN_UNPOISON_MEMORY_REGION(moved, sizeof(*moved));
    CU_ASSERT(holds(tx, sizeof(*tx), &layers[1]) && !holds(moved, sizeof(*moved), &layers[1]));
    party_leave(party);
    ASAN_UNPOISON_MEMORY_REGION(peer, sizeof(*peer));
    CU_ASSERT(!holds(peer, sizeof(*peer), &layers[0]) && !holds(tx, sizeof(*tx), &layers[1]));
    stage_close();
}

static size_t heap_in_use(void)
{
    struct mallinfo2 heap = mallinfo2();
    return heap.uordblks + heap.hblkhd + stage.registry->tables->heap.used;
}

static void test_a_peer_that_left_costs_only_the_fingerprints_of_its_keys(void)
{
    enum {
        VISITS = 3000,
        KEYS_PER_VISIT = 3,
        BYTES_PER_KEY = 48
    };
    open_stage();
    struct party *visitor = party_new("room", TH_DOUBLE_AEAD_AES_128_GCM);
    subscriber("room");
    publisher("room", "'kind': 'video'");
    size_t before = heap_in_use();
    for (unsigned i = 0; i < VISITS; i++) {
        visitor->tx = key_new(visitor->tx.suite);
        for (unsigned put = 1; put < KEYS_PER_VISIT; put++) {
            visitor->rx = key_new(visitor->rx.suite);
            must(party_put(visitor, parse("{'publish': [{'ssrc': %u, 'kind': 'video'}], "
                                          "'subscribe': 'all', 'extensions': {}}",
                                          100000 + i)) >= 0);
        }
        party_leave(visitor);
    }
    printf("[%zu bytes a key] ", (heap_in_use() - before) / VISITS / KEYS_PER_VISIT);
    CU_ASSERT(heap_in_use() <= before + (size_t)VISITS * KEYS_PER_VISIT * BYTES_PER_KEY);
    stage_close();
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(test_srtp_to_a_peer_stops_and_is_reported),
        UNIT_TEST(test_srtcp_to_a_peer_stops_and_is_reported),
        UNIT_TEST(test_a_rollover_counter_that_goes_back_is_too_old),
        UNIT_TEST(test_retired_keys_are_wiped),
        UNIT_TEST(test_a_peer_that_left_costs_only_the_fingerprints_of_its_keys),
        CU_TEST_INFO_NULL,
    };
    return stage_run("lifetime", tests);
}
