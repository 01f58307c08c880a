/* twinhop subscription */
#include <string.h>

#include "command.h"
#include "input.h"
#include "table.h"
#include "text.h"

static enum th_exit change(const struct th_invocation *call, const char *method, const json_t *body)
{
    char tail[32];
    snprintf(tail, sizeof(tail), "subscriptions/%u", call->ssrc);
    return th_command_change(call, method, (struct th_api_path){call->room, call->peer, tail},
                             body);
}

/* With `subscribe: all`, only the subscriptions that have settings are declared. */
static json_t *declared(const json_t *peer)
{
    json_t *subscribe = json_object_get(peer, "subscribe");
    return json_is_array(subscribe) ? subscribe : json_object_get(peer, "overrides");
}

static json_t *attached(const json_t *peer)
{
    return json_object_get(json_object_get(peer, "state"), "subscriptions");
}

static json_t *entry(json_t *by_ssrc, const json_t *subscription)
{
    json_int_t ssrc = th_json_integer(subscription, "ssrc");
    char key[24];
    snprintf(key, sizeof(key), "%" JSON_INTEGER_FORMAT, ssrc);
    if (!json_object_get(by_ssrc, key))
        json_object_set_new(by_ssrc, key, json_pack("{sIss}", "ssrc", ssrc, "state", "waiting"));
    return json_object_get(by_ssrc, key);
}

static const char *state_of(const json_t *item)
{
    if (json_is_true(json_object_get(item, "congested")))
        return "congested";
    return json_is_true(json_object_get(item, "forwarding")) ? "forwarding" : "withheld";
}

/* Each subscription's settings plus its `state`, in the order of the SSRCs. */
static json_t *collect(const json_t *peer)
{
    json_t *by_ssrc = json_object();
    size_t i;
    json_t *item;
    json_array_foreach (attached(peer), i, item)
        json_object_set_new(entry(by_ssrc, item), "state", json_string(state_of(item)));
    json_array_foreach (declared(peer), i, item) {
        json_t *row = entry(by_ssrc, item);
        json_object_update(row, item);
        if (json_is_true(json_object_get(item, "paused")))
            json_object_set_new(row, "state", json_string("paused"));
    }
    json_t *list = json_array();
    const char **keys = th_json_sorted_keys(by_ssrc);
    for (const char **key = keys; *key; key++)
        json_array_append(list, json_object_get(by_ssrc, *key));
    th_release(keys);
    json_decref(by_ssrc);
    return list;
}

static void print_subscriptions(const json_t *list)
{
    struct th_table table = {.headings = {">SSRC", "STATE", "SETTINGS"}};
    size_t i;
    json_t *row;
    json_array_foreach (list, i, row) {
        th_table_add_json(&table, json_object_get(row, "ssrc"));
        th_table_add_json(&table, json_object_get(row, "state"));
        json_object_del(row, "ssrc");
        json_object_del(row, "state");
        json_object_del(row, "paused");
        th_table_add_json(&table, row);
    }
    th_table_print(&table);
}

static enum th_exit get_peer(const struct th_invocation *call, json_t **peer)
{
    return th_client_get(call->client, (struct th_api_path){call->room, call->peer, NULL}, peer);
}

enum th_exit th_command_subscription_list(const struct th_invocation *call)
{
    json_t *peer;
    enum th_exit status = get_peer(call, &peer);
    if (status != TH_EXIT_OK)
        return status;
    json_t *list = collect(peer);
    if (call->options[TH_OPT_JSON])
        th_text_print_json(list, false);
    else
        print_subscriptions(list);
    json_decref(list);
    json_decref(peer);
    return TH_EXIT_OK;
}

static enum th_exit add_pair(json_t *map, char *pair)
{
    const char *from_text = strsep(&pair, "=");
    uint32_t from;
    uint32_t to;
    if (!pair)
        return th_complain(TH_EXIT_USAGE, "--payload-types takes pairs such as 96=100,97=101");
    if (th_parse_number("a payload type", from_text, 0, 127, &from) ||
        th_parse_number("a payload type", pair, 0, 127, &to))
        return TH_EXIT_USAGE;
    char key[12];
    snprintf(key, sizeof(key), "%u", from);
    if (json_object_get(map, key))
        return th_complain(TH_EXIT_USAGE, "--payload-types maps %u twice", from);
    json_object_set_new(map, key, json_integer(to));
    return TH_EXIT_OK;
}

static enum th_exit set_payload_types(json_t *subscription, const char *text)
{
    if (!text)
        return TH_EXIT_OK;
    json_t *map = json_object();
    json_object_set_new(subscription, "payload_types", map);
    char *copy = th_duplicate(text);
    enum th_exit status = TH_EXIT_OK;
    for (char *rest = copy; rest && status == TH_EXIT_OK;)
        status = add_pair(map, strsep(&rest, ","));
    th_release(copy);
    return status;
}

static enum th_exit set_number(json_t *subscription, const char *key, const char *text)
{
    uint32_t value;
    if (!text)
        return TH_EXIT_OK;
    enum th_exit status = th_parse_number(key, text, 0, UINT16_MAX, &value);
    if (status == TH_EXIT_OK)
        json_object_set_new(subscription, key, json_integer(value));
    return status;
}

static enum th_exit build(const struct th_invocation *call, json_t *subscription)
{
    enum th_exit status = th_input_merge(call->options[TH_OPT_FILE], subscription);
    if (status != TH_EXIT_OK)
        return status;
    if (set_payload_types(subscription, call->options[TH_OPT_PAYLOAD_TYPES]) ||
        set_number(subscription, "first_seq", call->options[TH_OPT_FIRST_SEQ]) ||
        set_number(subscription, "max_layer", call->options[TH_OPT_MAX_LAYER]) ||
        set_number(subscription, "priority", call->options[TH_OPT_PRIORITY]))
        return TH_EXIT_USAGE;
    if (call->options[TH_OPT_PAUSED])
        json_object_set_new(subscription, "paused", json_true());
    return th_option_copy(call, TH_OPT_MARKER, subscription);
}

/*
 * The relay accepts a subscription to an unpublished SSRC and a late first_seq, and nothing else
 * would show that they have no effect.
 */
static void warn_if_idle(const struct th_invocation *call, const json_t *before,
                         const json_t *subscription)
{
    json_t *after;
    if (th_client_find(call->client, (struct th_api_path){call->room, call->peer, NULL}, &after) ==
            TH_EXIT_OK &&
        after && !th_json_find_ssrc(attached(after), call->ssrc))
        th_complain(
            TH_EXIT_OK,
            "warning: no other peer of the room publishes SSRC %u yet, so the subscription waits",
            call->ssrc);
    json_decref(after);
    if (json_object_get(subscription, "first_seq") &&
        th_json_find_ssrc(attached(before), call->ssrc) &&
        th_json_integer(json_object_get(before, "state"), "tx_packets") > 0)
        th_complain(TH_EXIT_OK,
                    "warning: once SSRC %u has been sent under the peer's tx_key, its numbering "
                    "goes on and first_seq has no effect",
                    call->ssrc);
}

enum th_exit th_command_subscription_add(const struct th_invocation *call)
{
    json_t *subscription = json_object();
    json_t *before = NULL;
    enum th_exit status = build(call, subscription);
    if (status == TH_EXIT_OK && json_object_get(subscription, "first_seq"))
        status = get_peer(call, &before);
    if (status == TH_EXIT_OK)
        status = change(call, "PUT", subscription);
    if (status == TH_EXIT_OK)
        warn_if_idle(call, before, subscription);
    json_decref(before);
    json_decref(subscription);
    return status;
}

enum th_exit th_command_subscription_remove(const struct th_invocation *call)
{
    return change(call, "DELETE", NULL);
}

/* A PUT replaces the whole subscription, so this sends its other settings back. */
static enum th_exit set_paused(const struct th_invocation *call, bool paused)
{
    json_t *peer;
    enum th_exit status = get_peer(call, &peer);
    if (status != TH_EXIT_OK)
        return status;
    json_t *list = collect(peer);
    json_t *subscription = th_json_find_ssrc(list, call->ssrc);
    if (subscription) {
        json_object_del(subscription, "state");
        json_object_set_new(subscription, "paused", json_boolean(paused));
        status = change(call, "PUT", subscription);
    } else {
        status = th_complain(TH_EXIT_FAILED, "peer \"%s\" has no subscription to SSRC %u",
                             call->peer, call->ssrc);
    }
    json_decref(list);
    json_decref(peer);
    return status;
}

enum th_exit th_command_subscription_pause(const struct th_invocation *call)
{
    return set_paused(call, true);
}

enum th_exit th_command_subscription_resume(const struct th_invocation *call)
{
    return set_paused(call, false);
}
