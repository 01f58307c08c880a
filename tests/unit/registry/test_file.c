/* The configuration file beside the API, and the stored format. */
#include "control/registry/json_text.h"
#include "datapath/tables/route.h"
#include "rig.h"

#define SSRC(number) "'publish': [{'ssrc': " #number "}]"
#define RTX(number) "'rtx': {'ssrc': " #number ", 'payload_types': {'96': 97}}"
#define FEC(number) "'fec': {'ssrc': " #number ", 'payload_type': 99}"
#define OVERRIDE(members) "'subscribe': 'all', 'overrides': [{'ssrc': 1, " members "}]"
#define TWICE "'suite': 'DOUBLE_AEAD_AES_128_GCM_AEAD_AES_128_GCM', "

/* Room r, with the peers a and b where those are not NULL. */
static json_t *file_with(json_t *a, json_t *b)
{
    return keep(json_pack("{s{s{sO* sO*}}}", "r", "peers", "a", a, "b", b));
}

static int apply(const json_t *rooms)
{
    return th_registry_apply_file(registry, rooms, &fault);
}

static void an_entry_applies_only_when_it_changes(void)
{
    const char *dir = scratch_new();
    json_t *file = file_with(peer_with(1, 2, ""), peer_with(3, 4, ""));
    json_object_set_new(json_object_get(file, "r"), "last_n", json_integer(2));
    rig_start(dir, BOOT);
    CU_ASSERT_EQUAL(apply(file), 0);
    put("r", "a", peer_with(5, 6, ""));
    put("r", "api", peer_with(7, 8, ""));
    th_registry_delete_peer(registry, "r", "b", &fault);
    th_registry_put_room(registry, "r", parse("{'last_n': 5}"), &fault);
    json_t *before = keep(th_registry_room_json(registry, "r", &fault));
    rig_stop();

    rig_start(dir, BOOT);
    size_t size = scratch_size(dir, "journal");
    CU_ASSERT_EQUAL(apply(file), 0);
    CU_ASSERT(json_equal(before, keep(th_registry_room_json(registry, "r", &fault))));
    CU_ASSERT_EQUAL(scratch_size(dir, "journal"), size);

    CU_ASSERT(failed_with(apply(file_with(peer_with(1, 2, SSRC(1)), NULL)), "key_reused",
                          "rooms.r.peers.a.rx_key"));
    CU_ASSERT_EQUAL(apply(file_with(peer_with(5, 6, SSRC(1)), peer_with(9, 10, ""))), 0);
    CU_ASSERT(totals().peers == 3 && totals().streams == 1);
    CU_ASSERT_EQUAL(apply(NULL), 0);
    CU_ASSERT(runs("r", "api") && state->entries.count == 1);
    rig_stop();
}

/* The file's check must refuse what the tables would, before it has changed anything. */
static void expect_conflict(const char *dir, const char *room, const char *members, bool conflict)
{
    json_t *peer = peer_with(91, 92, members);
    json_t *file = keep(json_pack("{s{s{sO}}}", room, "peers", "b", peer));
    size_t size = scratch_size(dir, "journal");
    CU_ASSERT_EQUAL(apply(file) < 0, conflict);
    CU_ASSERT_EQUAL(scratch_size(dir, "journal") == size, conflict);
    const char *code = fault.code;
    int result = put(room, "b", peer);
    CU_ASSERT(conflict ? failed_with(result, code, NULL) : result == 0);
}

static void conflicts_in_a_room_are_found_first(void)
{
    static const struct {
        const char *first, *room, *second;
        bool conflict;
    } cases[] = {
        {SSRC(1), "r", SSRC(1), true},
        {SSRC(1), "s", SSRC(1), false},
        {SSRC(1), "r", "'publish': [{'ssrc': 2, " FEC(1) "}]", true},
        {SSRC(1), "r", "'publish': [{'ssrc': 2, " RTX(1) "}]", true},
        {SSRC(1), "r", "'rtcp_ssrc': 1", false},
        {SSRC(1), "r", TWICE "'subscribe': [{'ssrc': 1}]", true},
        {SSRC(1), "r", TWICE "'subscribe': 'all'", false},
        {"'subscribe': [{'ssrc': 1}]", "r", TWICE SSRC(1), true},
        {SSRC(1), "r", SSRC(2) ", 'subscribe': [{'ssrc': 2}]", true},
        {"'publish': [{'ssrc': 1}, {'ssrc': 2}]", "r", OVERRIDE(RTX(2)), true},
        {SSRC(1), "r", OVERRIDE(FEC(2)), false},
        {SSRC(1), "r", "'address': '[::1]:7'", true},
    };
    for (size_t i = 0; i < UNIT_COUNT(cases); i++) {
        const char *dir = scratch_new();
        rig_start(dir, BOOT);
        CU_ASSERT_EQUAL(put("r", "a", peer_with(1, 2, cases[i].first)), 1);
        expect_conflict(dir, cases[i].room, cases[i].second, cases[i].conflict);
        rig_stop();
    }
}

static void too_many_peers_that_look_alike_are_found_first(void)
{
    const char *cases[] = {"'address': '127.0.0.1:7', " SSRC(1),
                           "'address': '127.0.0.1:7', 'rtcp_ssrc': 1", "'roaming': true, " SSRC(1),
                           "'address': null"};
    for (size_t i = 0; i < 2 * UNIT_COUNT(cases); i++) {
        const char *dir = scratch_new();
        bool conflict = i % 2;
        rig_start(dir, BOOT);
        for (unsigned n = !conflict; n < TH_ROUTE_SHARE; n++)
            put((char[]){(char)('0' + n), 0}, "a", peer_with(2 * n, 2 * n + 1, cases[i / 2]));
        expect_conflict(dir, "r", cases[i / 2], conflict);
        rig_stop();
    }
}

static void a_file_is_checked_against_itself(void)
{
    json_t *a = peer_with(1, 2, SSRC(1));
    CU_ASSERT(failed_with(th_registry_check_file(file_with(a, peer_with(3, 1, "")), &fault),
                          "key_reused", "rooms.r.peers.b.tx_key"));
    CU_ASSERT(failed_with(th_registry_check_file(file_with(a, peer_with(3, 4, SSRC(1))), &fault),
                          "ssrc_in_use", "rooms.r.peers.b.publish[0].ssrc"));
    CU_ASSERT(failed_with(th_registry_check_file(parse("{'r': {'last_n': -1}}"), &fault), "invalid",
                          "rooms.r.last_n"));
    CU_ASSERT_EQUAL(th_registry_check_file(parse("{'r': null, 's': {'peers': null}}"), &fault), 0);
    CU_ASSERT_EQUAL(th_registry_check_file(NULL, &fault), 0);
}

static void two_peers_can_trade_ssrcs(void)
{
    const char *dir = scratch_new();
    rig_start(dir, BOOT);
    apply(file_with(peer_with(1, 2, SSRC(1)), peer_with(3, 4, SSRC(2))));
    CU_ASSERT_EQUAL(apply(file_with(peer_with(1, 2, SSRC(2)), peer_with(3, 5, SSRC(1)))), 0);
    rig_stop();
    rig_start(dir, BOOT);
    CU_ASSERT_FATAL(totals().streams == 2);
    CU_ASSERT_EQUAL(th_registry_peer_spec(registry, "r", "a")->streams[0].ssrc, 2);
    rig_stop();
}

static void a_whole_call_can_change_to_a_double_suite(void)
{
    rig_start(scratch_new(), BOOT);
    apply(file_with(peer_with(1, 2, SSRC(1)), peer_with(3, 4, "'subscribe': [{'ssrc': 1}]")));
    CU_ASSERT_EQUAL(apply(file_with(peer_with(5, 6, TWICE SSRC(1)),
                                    peer_with(7, 8, TWICE "'subscribe': [{'ssrc': 1}]"))),
                    0);
    CU_ASSERT_FATAL(totals().peers == 2);
    CU_ASSERT(th_suite_is_double(th_registry_peer_spec(registry, "r", "b")->suite));
    rig_stop();
}

static void at_start_up_a_spent_key_refuses_only_its_peer(void)
{
    const char *dir = scratch_new();
    rig_start(dir, BOOT);
    apply(file_with(peer_with(1, 2, ""), NULL));
    apply(NULL);
    json_t *file = file_with(peer_with(1, 2, ""), peer_with(3, 4, ""));
    CU_ASSERT(failed_with(apply(file), "key_reused", "rooms.r.peers.a.rx_key"));
    rig_stop();

    rig_start(dir, BOOT);
    CU_ASSERT_EQUAL(apply(file), 0);
    CU_ASSERT(!runs("r", "a") && runs("r", "b") && totals().refused_peers == 1);
    CU_ASSERT_EQUAL(apply(file), 0);
    rig_stop();
}

static void a_lost_journal_refuses_keys_that_the_api_had_replaced(void)
{
    const char *dir = scratch_new();
    json_t *file = file_with(peer_with(1, 2, ""), NULL);
    rig_start(dir, BOOT);
    apply(file);
    put("r", "a", peer_with(3, 4, ""));
    rig_stop();
    scratch_unlink(dir, "journal");

    rig_start(dir, BOOT);
    CU_ASSERT_EQUAL(apply(file), 0);
    CU_ASSERT(totals().peers == 0 && totals().refused_peers == 1);
    CU_ASSERT(failed_with(put("r", "a", peer_with(1, 2, "")), "key_reused", "rx_key"));
    CU_ASSERT_EQUAL(apply(file_with(peer_with(5, 6, ""), NULL)), 0);
    CU_ASSERT(runs("r", "a"));
    rig_stop();
}

/* format1/ is a cleanly stopped state. It must open for good, so never make it again. */
static void format_1_still_opens(void)
{
    rig_start(scratch_copy(TH_FORMAT_1), REBOOT);
    CU_ASSERT_EQUAL(apply(file_with(peer_with(1, 2, SSRC(1)), peer_with(3, 4, ""))), 0);
    CU_ASSERT_FATAL(runs("r", "a") && runs("r", "api") && totals().peers == 2);
    CU_ASSERT_EQUAL(totals().refused_peers, 0);
    CU_ASSERT_EQUAL(th_find_room(registry, "r")->spec.last_n_video, 3);

    const struct th_named_peer *api = th_find_peer(registry, "r", "api");
    CU_ASSERT(api->learned.port == 9 && api->spec->subscribe_all);
    CU_ASSERT_EQUAL(get_mark(api->entry->marks[TH_TX], 77), 123456789);
    CU_ASSERT(failed_with(put("r", "c", peer_with(3, 9, "")), "key_reused", "rx_key"));
    CU_ASSERT(failed_with(put("r", "c", peer_with(9, 6, "")), "key_reused", "tx_key"));
    CU_ASSERT(failed_with(put("r", "c", peer_with(9, 7, "")), "key_reused", "tx_key"));
    rig_stop();
}

static void expect_janssons_text(const json_t *json, size_t flags)
{
    struct th_secret_text text = {0};
    th_secret_text_add_json(&text, json, flags);
    char *expected = json_dumps(json, flags | JSON_COMPACT | JSON_ENCODE_ANY);
    CU_ASSERT(!text.failed && text.len == strlen(expected) &&
              memcmp(text.data, expected, text.len) == 0);
    free(expected);
    th_secret_text_wipe(&text);
}

/* Were a stored digest to change, an upgrade would apply unchanged entries again. */
static void digests_are_of_the_text_that_jansson_writes(void)
{
    json_t *nested = keep(json_loads(
        "{\"b\": [1, -2, 0.5, true, null, [], {}], \"ab\": {\"z\": \"\", \"\": \"\\u00e9\"},"
        " \"a\": {\"\\u00e9\": 1, \"z\": 2}, \"B\": [{\"y\": 1, \"x\": 2}]}",
        0, NULL));
    json_t *growing = keep(json_object());
    for (char c = 127; c > 0; c--) {
        const char text[] = {'a', c, 0};
        json_object_set(growing, text, nested);
        json_t *one = json_pack("[s{si si}]", text, text, 1, "aa", 2);
        for (size_t flags = 0; flags <= JSON_SORT_KEYS; flags += JSON_SORT_KEYS) {
            expect_janssons_text(growing, flags);
            expect_janssons_text(one, flags);
        }
        json_decref(one);
    }
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(an_entry_applies_only_when_it_changes),
        UNIT_TEST(conflicts_in_a_room_are_found_first),
        UNIT_TEST(too_many_peers_that_look_alike_are_found_first),
        UNIT_TEST(a_whole_call_can_change_to_a_double_suite),
        UNIT_TEST(a_file_is_checked_against_itself),
        UNIT_TEST(two_peers_can_trade_ssrcs),
        UNIT_TEST(at_start_up_a_spent_key_refuses_only_its_peer),
        UNIT_TEST(a_lost_journal_refuses_keys_that_the_api_had_replaced),
        UNIT_TEST(digests_are_of_the_text_that_jansson_writes),
        UNIT_TEST(format_1_still_opens),
        CU_TEST_INFO_NULL,
    };
    return rig_run("file", tests);
}
