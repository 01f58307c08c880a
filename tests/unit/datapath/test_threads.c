/* The rings, the routes and the commands, with real workers. devtools/races runs it under TSan. */
#include <unistd.h>

#include "datapath/worker/command.h"
#include "party.h"

#define PATIENCE (60 * TH_SECOND)
#define ROUNDS 150
#define BURST 20

#define await(condition)                                                 \
    for (uint64_t began = th_clock(); serve(), !(condition); usleep(50)) \
    must(th_clock() - began < PATIENCE)

static const char *const rooms[WORKERS] = {"zero", "one"};
static struct party *speakers[WORKERS];
static struct party *listeners[WORKERS];
static unsigned heard[TH_NOTICE_KINDS];

static void serve(void)
{
    th_datapath_drain(stage.datapath);
    party_collect();
}

/* Reads the frame, which a worker wrote, and answers a datagram as a handshake would. */
static void hear(void *context, const struct th_notice *notice)
{
    (void)context;
    if (!notice)
        return;
    heard[notice->kind] += th_checksum(notice->data, notice->len) != 0;
    if (notice->kind == TH_NOTICE_SESSION)
        must(th_datapath_send_datagram(stage.datapath, &notice->address, stage.port->local.mac,
                                       notice->data, notice->len) == 0);
}

static void open_calls(unsigned queues, bool wakes)
{
    stage_open_threaded(queues, wakes);
    memset(heard, 0, sizeof(heard));
    th_datapath_listen(stage.datapath, TH_NOTICE_SESSION, hear, NULL);
    for (unsigned i = 0; i < WORKERS; i++) {
        speakers[i] = publisher(rooms[i], "'kind': 'video'");
        listeners[i] = subscriber(rooms[i]);
        must(party_peer(speakers[i])->room->worker == i);
    }
}

/* On the other worker's queue, where there is one. */
static void talk(unsigned room)
{
    for (unsigned i = 0; i < BURST; i++) {
        struct datagram datagram = party_media(speakers[room]);
        must(wire_send((room + 1) % stage.port->queues, &datagram));
    }
}

static void ask_for_repair(unsigned room)
{
    const struct party *party = listeners[room];
    struct datagram datagram;
    struct th_rtcp_writer writer = party_begin_rtcp(party, &datagram);
    th_rtcp_write_nack(&writer, party->ssrc, speakers[room]->ssrc, &party->last_seq, 1);
    th_rtcp_write_pli(&writer, party->ssrc, speakers[room]->ssrc);
    party_send_rtcp(party, &datagram, &writer);
}

/* A visitor is heard from another port, so that the control core moves it on a notice. */
static struct party *arrive(unsigned room)
{
    struct party *visitor = party_new(rooms[room], TH_DOUBLE_AEAD_AES_256_GCM);
    must(party_put(visitor, parse("{'address': '10.0.0.3:9', 'roaming': true, "
                                  "'publish': [{'ssrc': %u}]}",
                                  visitor->ssrc)) == 1);
    party_send(visitor, 1);
    return visitor;
}

/* Each PUT replaces all of a peer's routes, while the other worker looks them up. */
static void meddle(unsigned room, unsigned round)
{
    struct party *speaker = speakers[room];
    if (round % 16 >= 16 - WORKERS)
        speaker->rx = key_new(speaker->rx.suite);
    must(party_put(speaker, parse("{'publish': [{'ssrc': %u, 'kind': 'video'}], 'relay_ssrc': %u}",
                                  speaker->ssrc, round + 1)) == 0);
    must(th_registry_capture(stage.registry, rooms[room], listeners[room]->name,
                             round % 4 < WORKERS ? hear : NULL, NULL, &fault) == 0);
    json_decref(th_registry_room_json(stage.registry, rooms[room], &fault));
    json_decref(th_registry_peer_json(stage.registry, rooms[room], speaker->name, &fault));
}

static void churn(unsigned queues, bool wakes)
{
    open_calls(queues, wakes);
    unsigned due[WORKERS] = {0};
    for (unsigned round = 0; round < ROUNDS; round++) {
        unsigned room = round % WORKERS;
        struct party *visitor = arrive(room);
        struct party *guest = subscriber(rooms[room]);
        for (unsigned i = 0; i < WORKERS; i++) {
            talk(i);
            due[i] += BURST + (i == room);
        }
        must(wire_send(0, &(struct datagram){.port = 1, .len = 20, .data = {0, 1}}));
        meddle(room, round);
        party_leave(guest);
        await(listeners[0]->media == due[0] && listeners[1]->media == due[1] &&
              party_peer(visitor));

        /* What is on its way when a peer goes is dropped or delivered, and must harm neither. */
        must(th_registry_put_subscription(stage.registry, rooms[room], listeners[room]->name,
                                          visitor->ssrc, NULL, &fault) >= 0);
        party_send(visitor, BURST);
        party_leave(visitor);
        ask_for_repair(room);
    }
    await(adds_up() && heard[TH_NOTICE_SESSION] == ROUNDS);
    CU_ASSERT(heard[TH_NOTICE_CAPTURE] > 0 && counted(TH_COUNT_HANDED_OVER) >= due[1]);
    stage_close();
}

static void test_one_queue_and_workers_that_sleep(void)
{
    churn(1, true);
}

static void test_one_queue_that_is_polled(void)
{
    churn(1, false);
}

static void test_two_queues(void)
{
    churn(2, false);
}

static void stall(unsigned worker)
{
    wire_faults.stalling[worker] = false;
    wire_faults.stall[worker] = true;
    await(wire_faults.stalling[worker]);
}

/*
 * Busy rings order nearly everything by chance. Here the first worker reads a route that was linked
 * in the middle of its turn and passes nothing on, so only the link and the grace period order it.
 */
static void test_routes_change_under_a_reader(void)
{
    open_calls(1, false);
    struct party *party = listeners[1];
    for (unsigned round = 1; round <= 4; round++) {
        stall(0);
        party_send(party, 1);
        must(party_put(party, parse("{'rtcp_ssrc': %u, 'relay_ssrc': %u}", party->ssrc, round)) ==
             0);
        wire_faults.stall[0] = false;
        await(dropped(TH_DROP_UNKNOWN_STREAM) == round);
    }
    CU_ASSERT_EQUAL(counted(TH_COUNT_HANDED_OVER), 0);
    stage_close();
}

static void never(struct th_worker *worker, void *argument)
{
    (void)worker;
    (void)argument;
    must(!"a command that was given up has run");
}

/* What many more calls would leave behind, without their wait. */
static void fill_commands(struct th_worker *worker)
{
    struct th_command command = {never, NULL, ++stage.datapath->last_ticket};
    while (rte_ring_sp_enqueue_elem(worker->commands, &command, sizeof(command)) == 0)
        continue;
}

static bool is_unavailable(int result)
{
    return result < 0 && fault.status == 503 && strcmp(fault.code, "worker_stalled") == 0;
}

static void test_a_stalled_worker(void)
{
    open_calls(2, false);
    stall(1);

    struct party rekeyed = *listeners[1];
    rekeyed.tx = key_new(rekeyed.tx.suite);
    struct party *newcomer = party_new(rooms[1], rekeyed.tx.suite);
    CU_ASSERT(is_unavailable(party_put(&rekeyed, parse("{}"))));
    fill_commands(stage.datapath->workers[1]);
    CU_ASSERT(is_unavailable(party_put(newcomer, parse("{'subscribe': 'all'}"))));
    CU_ASSERT(is_unavailable(
        th_registry_delete_peer(stage.registry, rooms[1], speakers[1]->name, &fault)));

    /* The second of these would go to the stalled worker, which then has fewer peers. */
    party_leave(subscriber(rooms[0]));
    struct party *first = subscriber("new-room");
    party_leave(subscriber("newer-room"));
    party_leave(first);
    party_send(speakers[0], BURST);
    party_send(speakers[1], BURST);
    await(listeners[0]->media == BURST);
    CU_ASSERT_EQUAL(listeners[1]->media, 0);

    wire_faults.stall[1] = false;
    await(listeners[1]->media == BURST);
    CU_ASSERT_EQUAL(newcomer->media, 0);
    /* The refused changes have not used up their keys. */
    CU_ASSERT_EQUAL(party_put(newcomer, parse("{'subscribe': 'all'}")), 1);
    CU_ASSERT_EQUAL(party_put(&rekeyed, parse("{}")), 0);
    talk(1);
    await(newcomer->media == BURST);
    stage_close();
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(test_one_queue_and_workers_that_sleep),
        UNIT_TEST(test_one_queue_that_is_polled),
        UNIT_TEST(test_two_queues),
        UNIT_TEST(test_routes_change_under_a_reader),
        UNIT_TEST(test_a_stalled_worker),
        CU_TEST_INFO_NULL,
    };
    return stage_run("threads", tests);
}
