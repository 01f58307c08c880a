#include "rig.h"

#include <openssl/evp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "port/open/eal.h"
#include "port/open/open.h"

#define GCM_MASTER_LEN 28

struct th_registry *registry;
struct th_state *state;
json_t *events;

static struct th_registry_config config = {.max_peers = RIG_MAX_PEERS};
static json_t *kept;

static void must(bool worked, const char *message)
{
    if (!worked) {
        fprintf(stderr, "%s\n", message);
        abort();
    }
}

int rig_run(const char *suite, const CU_TestInfo *tests)
{
    char error[512] = "";
    struct th_port_config port = {.driver = TH_PORT_UDP, .mtu = 1500};
    struct th_datapath_config datapath = {.workers = 1, .history_mib = 1};
    th_address_parse_ip(&port.listen[TH_IPV4], "127.0.0.1");
    must(th_eal_start(&port, 1, 0, NULL, error, sizeof(error)) == 0, error);
    must(th_port_open(&datapath.port, &port, 1, error, sizeof(error)) == 0, error);
    must(th_datapath_new(&config.datapath, &datapath, error, sizeof(error)) == 0, error);
    config.link = th_link_new(NULL, config.datapath, datapath.port, &port);
    kept = json_array();

    int status = unit_run(suite, tests);

    json_decref(kept);
    th_link_free(config.link);
    th_datapath_free(config.datapath);
    th_port_close(datapath.port);
    th_eal_stop();
    return status;
}

static void note_event(void *context, const json_t *event)
{
    json_array_append_new(context, json_deep_copy(event));
}

void rig_start(const char *dir, const char *boot_id)
{
    config.state = state = open_state(dir, boot_id);
    must(th_registry_new(&registry, &config, &fault) == 0, fault.message);
    events = keep(json_array());
    th_registry_listen(registry, note_event, events);
}

void rig_stop(void)
{
    th_registry_free(registry);
    th_state_close(state);
}

json_t *keep(json_t *json)
{
    json_array_append_new(kept, json);
    return json;
}

json_t *parse(const char *format, ...)
{
    char text[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    for (char *quote = text; (quote = strchr(quote, '\''));)
        *quote = '"';
    json_t *json = json_loads(text, 0, NULL);
    must(json, text);
    return keep(json);
}

const char *key_text(unsigned number, size_t len)
{
    static uint8_t text[2 * TH_MASTER_MAX];
    uint8_t key[TH_MASTER_MAX] = {0};
    uint64_t seed = number;
    unit_fill(&seed, key, GCM_MASTER_LEN);
    EVP_EncodeBlock(text, key, (int)len);
    return (const char *)text;
}

json_t *peer_with(unsigned rx, unsigned tx, const char *more)
{
    json_t *json = parse("{'suite': '" GCM "', 'address': '127.0.0.1:%u'}", 1000 + rx);
    json_object_set_new(json, "rx_key", json_string(key_text(rx, GCM_MASTER_LEN)));
    json_object_set_new(json, "tx_key", json_string(key_text(tx, GCM_MASTER_LEN)));
    json_object_update(json, parse("{%s}", more));
    return json;
}

int put(const char *room, const char *peer, const json_t *json)
{
    return th_registry_put_peer(registry, room, peer, json, 0, &fault);
}

bool runs(const char *room, const char *peer)
{
    return th_registry_peer_spec(registry, room, peer);
}

bool failed_with(int result, const char *code, const char *field)
{
    bool as_expected =
        result < 0 && strcmp(fault.code, code) == 0 && (!field || strcmp(fault.field, field) == 0);
    if (result < 0 && !as_expected)
        printf("[%s at %s: %s] ", fault.code, fault.field, fault.message);
    return as_expected;
}

struct th_registry_totals totals(void)
{
    struct th_registry_totals all;
    th_registry_totals(registry, &all);
    return all;
}
