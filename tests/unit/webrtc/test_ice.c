/* The ICE agent under a clock that the tests move: replays, moves and consent. */
#include "control/webrtc/ice/ice.h"

#include <openssl/hmac.h>
#include <stdio.h>

#include "rtp/bytes.h"
#include "unit.h"

#define CHECK_LEN 80
#define TIMEOUT_US (30000 * TH_MS_US)
#define REVIEW_MS 250

enum port {
    HOME = 1,
    OTHER,
    THIRD,
    STRANGERS = 1000
};

static struct th_ice_directory directory;
static struct th_ice ice;
static uint64_t now_us = 1000000 * TH_MS_US;
static uint32_t transactions;

static uint32_t crc32_by_bits(const uint8_t *data, size_t len)
{
    uint32_t crc = UINT32_MAX;
    for (size_t bit = 0; bit < 8 * len; bit++)
        crc = crc >> 1 ^ ((crc ^ data[bit / 8] >> bit % 8) & 1 ? 0xedb88320 : 0);
    return ~crc;
}

static struct th_address address_of(uint16_t port)
{
    struct th_address address;
    th_address_parse_ip(&address, "192.0.2.1");
    address.port = port;
    return address;
}

/* A check for an agent whose remote ufrag is "far". */
static enum th_webrtc_drop send_check(struct th_ice *to, uint32_t id, uint16_t from, bool nominate)
{
    uint8_t data[CHECK_LEN];
    unit_hex(data, CHECK_LEN, "00010034 2112a442 00000000 00000000 00000000 00060014");
    th_store32(data + 16, id);
    snprintf((char *)data + 24, 21, "%s:far", to->ufrag);
    unit_hex(data + 44, 8, nominate ? "00250000 00080014" : "80220000 00080014");
    HMAC(EVP_sha1(), to->password, TH_ICE_PASSWORD_LEN, data, 48, data + 52, NULL);
    data[3] += 8;
    unit_hex(data + 72, 4, "80280004");
    th_store32(data + 76, crc32_by_bits(data, 72) ^ 0x5354554e);
    struct th_address source = address_of(from);
    struct th_ice_result verdict;
    return th_ice_receive(&directory, data, CHECK_LEN, &source, ++now_us, &verdict);
}

/* Sends a fresh check, and returns its id. */
static uint32_t check(uint16_t from, bool nominate)
{
    CU_ASSERT(send_check(&ice, ++transactions, from, nominate) == TH_WEBRTC_ACCEPTED);
    return transactions;
}

static bool is_refused(uint32_t id, uint16_t from)
{
    return send_check(&ice, id, from, true) == TH_WEBRTC_DROP_STUN_REPLAY;
}

static const struct th_ice *owner(uint16_t port)
{
    struct th_address address = address_of(port);
    return th_ice_at(&directory, &address);
}

/* Starts anew with HOME nominated, and returns the id of that check. */
static uint32_t connect_home(void)
{
    th_ice_close(&ice);
    th_ice_directory_init(&directory);
    CU_ASSERT_FATAL(th_ice_open(&ice, &directory, "far", now_us));
    return check(HOME, true);
}

/* Each review finds `packets` new ones. False if consent expired. */
static bool pass_time(unsigned ms, unsigned packets)
{
    bool alive = true;
    for (unsigned i = 0; i < ms / REVIEW_MS; i++) {
        now_us += REVIEW_MS * TH_MS_US;
        th_ice_note_packets(&ice, packets, now_us);
        alive &= th_ice_check_liveness(&ice, TIMEOUT_US, now_us);
    }
    return alive;
}

/* As if so many other checks had come, without the cost of signing them. */
static void fill_history(size_t count)
{
    uint64_t seed = 1;
    while (ice.history.count < count) {
        uint8_t id[TH_STUN_ID_LEN];
        unit_fill(&seed, id, sizeof(id));
        th_ice_history_add(&ice.history, id, (struct th_ice_check){0});
    }
}

static void paths_are_bounded_and_have_one_owner(void)
{
    struct th_ice second = {0};
    connect_home();
    CU_ASSERT_FATAL(th_ice_open(&second, &directory, "far", now_us));
    for (uint16_t port = 2; port <= 200; port++)
        check(port, false);
    for (uint16_t port = 1; port <= 200; port++)
        CU_ASSERT_EQUAL(owner(port) == &ice, port == HOME || port > 201 - TH_ICE_PATHS);
    CU_ASSERT_EQUAL(ice.selected.port, HOME);

    send_check(&second, ++transactions, 200, true);
    th_ice_close(&ice);
    CU_ASSERT(owner(200) == &second && !owner(HOME));
    th_ice_close(&second);
    CU_ASSERT(!directory.paths.root && !directory.ufrags.root);
}

static void no_replay_moves_anything_however_long_the_session(void)
{
    uint32_t first = connect_home();
    check(OTHER, false);
    fill_history(100000);
    for (unsigned port = STRANGERS; port < STRANGERS + 20; port++)
        CU_ASSERT(is_refused(first, port) && !owner(port));
    CU_ASSERT(ice.selected.port == HOME && owner(HOME) && owner(OTHER));
    uint32_t second = check(THIRD, true);
    CU_ASSERT_EQUAL(ice.selected.port, THIRD);

    fill_history(TH_ICE_HISTORY_MAX);
    for (int i = 0; i < 3; i++) {
        CU_ASSERT(pass_time(20000, 0));
        CU_ASSERT(is_refused(check(THIRD, true), STRANGERS));
    }
    CU_ASSERT(is_refused(first, HOME) && is_refused(second, STRANGERS));
    CU_ASSERT(ice.selected.port == THIRD && ice.history.capacity == TH_ICE_HISTORY_MAX);
}

static void replays_keep_nothing_alive(void)
{
    uint32_t first = connect_home();
    uint32_t elsewhere = check(OTHER, false);
    uint32_t last = check(HOME, false);
    for (int i = 0; i < 5; i++) {
        CU_ASSERT(pass_time(5000, 0));
        CU_ASSERT(!is_refused(first, HOME) && !is_refused(last, HOME));
        CU_ASSERT(is_refused(elsewhere, HOME) && is_refused(last, OTHER));
    }
    CU_ASSERT(!pass_time(5000, 0) && ice.selected.port == HOME);
}

static void originals_undo_the_copies_that_overtook_them(void)
{
    connect_home();
    uint32_t before = transactions;
    for (unsigned port = STRANGERS; port < STRANGERS + 20; port++)
        check(port, true);
    for (uint32_t id = before + 1; id <= transactions; id++)
        CU_ASSERT(!is_refused(id, HOME) && ice.selected.port == HOME);
    CU_ASSERT(owner(HOME) && !owner(STRANGERS + 19) && is_refused(transactions, STRANGERS + 19));

    /* The next copy to win moves nothing even for a moment, but the client can still move. */
    uint32_t id = check(STRANGERS, true);
    CU_ASSERT(ice.selected.port == HOME && !is_refused(id, HOME));
    CU_ASSERT(pass_time(10000, 0) && ice.selected.port == HOME);
    check(OTHER, true);
    CU_ASSERT(pass_time(REVIEW_MS, 0) && ice.selected.port == OTHER);
}

static void one_check_moves_a_client_once_its_path_is_silent(void)
{
    for (unsigned stragglers_ms = 0; stragglers_ms <= 1000; stragglers_ms += 1000) {
        connect_home();
        CU_ASSERT(pass_time(40000, 10));
        check(OTHER, false);
        CU_ASSERT(pass_time(stragglers_ms, 10) && pass_time(1250, 0) && ice.selected.port == HOME);
        CU_ASSERT(pass_time(REVIEW_MS, 0) && ice.selected.port == OTHER);
    }
    connect_home();
    CU_ASSERT(pass_time(1000, 0));
    check(OTHER, false);
    CU_ASSERT(pass_time(5500, 0) && ice.selected.port == OTHER);
    CU_ASSERT(pass_time(24000, 0) && !pass_time(1000, 0));
}

static void checks_on_a_spare_path_move_nothing(void)
{
    connect_home();
    /* A stream, then a quiet viewer's checks, then its reports alone, then a stream that pauses. */
    for (int second = 0; second < 160; second++) {
        bool streams = second < 40 || (second >= 120 && second % 10 < 5);
        check(OTHER, false);
        if (second >= 40 && second < 80 && second % 6 == 0)
            check(HOME, false);
        CU_ASSERT(pass_time(REVIEW_MS, streams || (second >= 80 && second % 5 == 0)));
        CU_ASSERT(pass_time(1000 - REVIEW_MS, streams) && ice.selected.port == HOME);
    }
}

static void a_nominated_path_takes_over_again_after_an_outage(void)
{
    connect_home();
    check(OTHER, false);
    CU_ASSERT(pass_time(7000, 0) && ice.selected.port == OTHER);
    check(HOME, false);
    CU_ASSERT_EQUAL(ice.selected.port, HOME);

    check(OTHER, false);
    CU_ASSERT(pass_time(7000, 0) && pass_time(1000, 10));
    check(HOME, false);
    CU_ASSERT_EQUAL(ice.selected.port, OTHER);
}

int main(void)
{
    const CU_TestInfo tests[] = {
        UNIT_TEST(paths_are_bounded_and_have_one_owner),
        UNIT_TEST(no_replay_moves_anything_however_long_the_session),
        UNIT_TEST(replays_keep_nothing_alive),
        UNIT_TEST(originals_undo_the_copies_that_overtook_them),
        UNIT_TEST(one_check_moves_a_client_once_its_path_is_silent),
        UNIT_TEST(checks_on_a_spare_path_move_nothing),
        UNIT_TEST(a_nominated_path_takes_over_again_after_an_outage),
        CU_TEST_INFO_NULL,
    };
    int status = unit_run("webrtc-ice", tests);
    th_ice_close(&ice);
    return status;
}
