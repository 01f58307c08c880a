/* twinhop peer list, show and remove */
#include <string.h>

#include "command.h"
#include "table.h"
#include "text.h"

static enum th_exit fetch_all_rooms(struct th_client *client, json_t *rooms)
{
    json_t *answer;
    enum th_exit status = th_client_get(client, (struct th_api_path){.tail = "rooms"}, &answer);
    const char **names = th_json_sorted_keys(json_object_get(answer, "rooms"));
    for (const char **name = names; *name && status == TH_EXIT_OK; name++) {
        json_t *room;
        status = th_client_find(client, (struct th_api_path){.room = *name}, &room);
        /* The room may have ended since it was listed. */
        if (room)
            json_object_set_new(rooms, *name, room);
    }
    th_release(names);
    json_decref(answer);
    return status;
}

static void add_peer_row(struct th_table *table, const char *room, const char *name, json_t *peer)
{
    json_t *state = json_object_get(peer, "state");
    json_t *address = json_object_get(state, "address");
    json_t *subscribe = json_object_get(peer, "subscribe");
    th_table_add(table, "%s", room);
    th_table_add(table, "%s", name);
    th_table_add_json(table, address ? address : json_object_get(peer, "address"));
    th_table_add(table, json_is_true(json_object_get(state, "active")) ? "active" : "idle");
    json_int_t learned = th_json_integer(peer, "learn_ssrcs");
    th_table_add(table, "%zu%s", json_array_size(json_object_get(peer, "publish")),
                 learned ? "+" : "");
    if (json_is_string(subscribe))
        th_table_add_json(table, subscribe);
    else
        th_table_add(table, "%zu", json_array_size(subscribe));
    th_table_add_json(table, json_object_get(state, "rx_packets"));
    th_table_add_json(table, json_object_get(state, "tx_packets"));
    th_table_add_json(table, json_object_get(peer, "suite"));
}

static void add_refused_rows(struct th_table *table, const char *room, json_t *refused)
{
    const char **names = th_json_sorted_keys(refused);
    for (const char **name = names; *name; name++) {
        const char *cells[] = {room, *name, "-", "refused", "-", "-", "-", "-", "-"};
        for (size_t i = 0; i < sizeof(cells) / sizeof(*cells); i++)
            th_table_add(table, "%s", cells[i]);
    }
    th_release(names);
}

static void print_peers(json_t *rooms)
{
    struct th_table table = {.headings = {"ROOM", "PEER", "ADDRESS", "STATE", ">PUB", ">SUB",
                                          ">PKT IN", ">PKT OUT", "SUITE"}};
    const char *room_name;
    json_t *room;
    json_object_foreach (rooms, room_name, room) {
        json_t *peers = json_object_get(room, "peers");
        const char **names = th_json_sorted_keys(peers);
        for (const char **name = names; *name; name++)
            add_peer_row(&table, room_name, *name, json_object_get(peers, *name));
        th_release(names);
        add_refused_rows(&table, room_name, json_object_get(room, "refused"));
    }
    th_table_print(&table);
}

enum th_exit th_command_peer_list(const struct th_invocation *call)
{
    json_t *rooms = json_object();
    json_t *list = json_pack("{so}", "rooms", rooms);
    enum th_exit status;
    if (call->room) {
        json_t *room;
        status = th_client_get(call->client, (struct th_api_path){.room = call->room}, &room);
        json_object_set_new(rooms, call->room, room);
    } else {
        status = fetch_all_rooms(call->client, rooms);
    }
    if (status == TH_EXIT_OK && call->options[TH_OPT_JSON])
        th_text_print_json(list, false);
    else if (status == TH_EXIT_OK)
        print_peers(rooms);
    json_decref(list);
    return status;
}

/* Prints a line for each member, or for each element of a member that is a list of objects. */
static void print_members(json_t *object, const char *heading)
{
    struct th_table table = {.headings = {heading, "VALUE"}};
    const char *key;
    json_t *value;
    json_object_foreach (object, key, value) {
        if (strcmp(key, "state") == 0)
            continue;
        bool list = json_is_object(json_array_get(value, 0));
        for (size_t i = 0; i < (list ? json_array_size(value) : 1); i++) {
            th_table_add(&table, "%s", i == 0 ? key : "");
            th_table_add_json(&table, list ? json_array_get(value, i) : value);
        }
    }
    th_table_print(&table);
}

static void explain_unknown_ssrcs(const json_t *peer)
{
    json_t *ssrcs = json_object_get(json_object_get(peer, "state"), "unknown_ssrcs");
    if (json_array_size(ssrcs) == 0)
        return;
    char *list = th_text_describe(ssrcs);
    printf("\nThe relay drops this peer's packets with SSRC %s, as it has no such stream.\n", list);
    th_release(list);
    if (th_json_integer(peer, "learn_ssrcs") > 0)
        puts("Add it again with a higher --learn-ssrcs, unless another peer of the room has the "
             "SSRC.");
    else
        puts("Add it again with each SSRC in --publish, or with --learn-ssrcs N.");
}

static void explain_adaptation(const json_t *peer)
{
    const json_t *state = json_object_get(peer, "state");
    double estimate = th_json_number(state, "estimate_bps");
    if (!json_is_true(json_object_get(peer, "adaptive")))
        return;
    if (estimate == 0) {
        puts("\nThe relay has no estimate of this peer's downlink yet, so it does not limit it.");
        return;
    }
    printf("\nThe relay estimates this peer's downlink at %s bit/s", th_text_scaled(estimate).text);
    const char *lead = ", which has no room for SSRC";
    size_t i;
    json_t *subscription;
    json_array_foreach (json_object_get(state, "subscriptions"), i, subscription) {
        if (json_is_true(json_object_get(subscription, "congested"))) {
            printf("%s %" JSON_INTEGER_FORMAT, lead, th_json_integer(subscription, "ssrc"));
            lead = ",";
        }
    }
    puts(".");
}

enum th_exit th_command_peer_show(const struct th_invocation *call)
{
    json_t *peer;
    enum th_exit status =
        th_client_get(call->client, (struct th_api_path){call->room, call->peer, NULL}, &peer);
    if (peer && call->options[TH_OPT_JSON]) {
        th_text_print_json(peer, false);
    } else if (peer) {
        print_members(peer, "SETTING");
        putchar('\n');
        print_members(json_object_get(peer, "state"), "STATE");
        explain_adaptation(peer);
        explain_unknown_ssrcs(peer);
    }
    json_decref(peer);
    return status;
}

enum th_exit th_command_peer_remove(const struct th_invocation *call)
{
    return th_command_change(call, "DELETE", (struct th_api_path){call->room, call->peer, NULL},
                             NULL);
}
