/* twinhop status */
#include "command.h"
#include "table.h"
#include "text.h"

static void add_member(struct th_table *table, const char *label, json_t *object, const char *key)
{
    th_table_add(table, "%s", label);
    th_table_add_json(table, json_object_get(object, key));
}

static void add_traffic(struct th_table *table, const char *label, json_int_t packets, double bytes)
{
    th_table_add(table, "%s", label);
    th_table_add(table, "%" JSON_INTEGER_FORMAT " packets, %sB", packets,
                 th_text_scaled(bytes).text);
}

static void add_drops(struct th_table *table, json_t *stats)
{
    json_t *seen = json_object();
    const char *reason;
    json_t *count;
    json_object_foreach (json_object_get(stats, "drops"), reason, count)
        if (json_integer_value(count) > 0)
            json_object_set(seen, reason, count);
    th_table_add(table, "Dropped");
    if (json_object_size(seen) > 0)
        th_table_add_json(table, seen);
    else
        th_table_add(table, "none");
    json_decref(seen);
}

static void print_status(json_t *status, json_t *stats)
{
    struct th_table table = {.headings = {"", ""}};
    add_member(&table, "Version", status, "version");
    th_table_add(&table, "State");
    th_table_add(&table, "up for %s%s%s",
                 th_text_duration(th_json_integer(status, "uptime_s")).text,
                 json_is_true(json_object_get(status, "draining")) ? ", draining" : "",
                 json_is_false(json_object_get(status, "link_up")) ? ", LINK DOWN" : "");
    add_member(&table, "Port driver", status, "port_driver");
    add_member(&table, "Listening on", status, "listen");
    if (json_array_size(json_object_get(status, "public_address")) > 0)
        add_member(&table, "Public address", status, "public_address");
    th_table_add(&table, "Crypto");
    th_table_add(&table, "%s (%s)", th_json_text(status, "crypto_driver"),
                 th_json_text(status, "instruction_set"));
    add_member(&table, "Workers", status, "workers");
    add_member(&table, "Rooms", status, "rooms");
    add_member(&table, "Peers", status, "peers");
    if (th_json_integer(status, "refused_peers") > 0) {
        th_table_add(&table, "Refused peers");
        th_table_add(&table, "%" JSON_INTEGER_FORMAT " (twinhopd's log has the remedy)",
                     th_json_integer(status, "refused_peers"));
    }
    add_member(&table, "Streams", status, "streams");
    add_traffic(&table, "Received", th_json_integer(stats, "rx_packets"),
                th_json_number(stats, "rx_bytes"));
    add_traffic(&table, "Sent", th_json_integer(stats, "tx_packets"),
                th_json_number(stats, "tx_bytes"));
    add_drops(&table, stats);
    th_table_print(&table);
}

enum th_exit th_command_status(const struct th_invocation *call)
{
    json_t *status;
    json_t *stats = NULL;
    enum th_exit result =
        th_client_get(call->client, (struct th_api_path){.tail = "status"}, &status);
    if (result == TH_EXIT_OK)
        result = th_client_get(call->client, (struct th_api_path){.tail = "stats"}, &stats);
    if (result == TH_EXIT_OK && call->options[TH_OPT_JSON]) {
        json_object_set(status, "stats", stats);
        th_text_print_json(status, false);
    } else if (result == TH_EXIT_OK) {
        print_status(status, stats);
    }
    json_decref(status);
    json_decref(stats);
    return result;
}
