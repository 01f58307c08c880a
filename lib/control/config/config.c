#include "control/config/config.h"

#include <errno.h>
#include <stdio.h>

#include "control/config/large_file.h"
#include "control/config/spec.h"
#include "control/config/text.h"
#include "control/config/yaml_reader.h"
#include "datapath/datapath.h"

#define STATE_DIR_DEFAULT "/var/lib/twinhop"
#define HISTORY_MIB_DEFAULT 64
#define HISTORY_MIB_MAX 2048
#define PEERS_DEFAULT 100000
#define PEERS_MAX 1000000

static const char *const top_keys[] = {
    "port",    "workers", "crypto",    "history_mib", "max_peers",
    "control", "webrtc",  "state_dir", "rooms",       NULL,
};

static void check_name(struct th_value member, const char *what)
{
    struct th_error error;
    if (th_name_check(what, member.key, &error))
        th_value_fail(member, "%s", error.message);
}

/* Returns the number of the room's peers. */
static size_t check_room(struct th_value room)
{
    check_name(room, "room");
    th_value_object(room, TH_NAMES("peers", "last_n"));
    struct th_value peers = th_value_member(&room, "peers");
    if (!th_value_object(peers, NULL))
        return 0;
    const char *name;
    json_t *peer;
    json_object_foreach ((json_t *)peers.json, name, peer)
        check_name(th_value_member(&peers, name), "peer");
    return json_object_size(peers.json);
}

static void read_rooms(struct th_config *config, struct th_value rooms)
{
    if (!th_value_object(rooms, NULL))
        return;
    config->rooms = rooms.json;
    size_t peers = 0;
    const char *name;
    json_t *room;
    json_object_foreach ((json_t *)rooms.json, name, room)
        peers += check_room(th_value_member(&rooms, name));
    if (peers > config->max_peers)
        th_value_fail(rooms, "holds %zu peers, more than the limit of %u that max_peers sets",
                      peers, config->max_peers);
}

static int read_config(struct th_config *config, struct th_error *error)
{
    static const char *const drivers[] = {"ipsec-mb", "openssl", "vaes", NULL};
    struct th_check check = {.error = error};
    struct th_value root = th_value_root(&check, config->json);
    th_value_object(root, top_keys);
    th_port_config_read(&config->port, th_value_required(&root, "port"));
    th_control_config_read(&config->control, th_value_member(&root, "control"));
    th_webrtc_config_read(&config->webrtc, th_value_member(&root, "webrtc"), &config->port);
    config->workers = th_value_number(th_value_member(&root, "workers"), 1, TH_WORKERS_MAX, 1);
    int driver = th_value_choice(th_value_member(&root, "crypto"), drivers, -1);
    config->crypto = driver < 0 ? NULL : drivers[driver];
    config->history_mib = th_value_number(th_value_member(&root, "history_mib"), 1, HISTORY_MIB_MAX,
                                          HISTORY_MIB_DEFAULT);
    config->max_peers =
        th_value_number(th_value_member(&root, "max_peers"), 1, PEERS_MAX, PEERS_DEFAULT);
    config->state_dir =
        th_value_text(th_value_member(&root, "state_dir"), TH_PATH_MAX) ?: STATE_DIR_DEFAULT;
    read_rooms(config, th_value_member(&root, "rooms"));
    return check.result;
}

static void describe_at(const struct th_config *config, size_t line, struct th_error *error,
                        char message[TH_CONFIG_MESSAGE_SIZE])
{
    th_error_redact(error);
    snprintf(message, TH_CONFIG_MESSAGE_SIZE, "%s:%zu: %s%s%s", config->path, line, error->field,
             error->field[0] ? ": " : "", error->message);
}

void th_config_describe(const struct th_config *config, struct th_error *error,
                        char message[TH_CONFIG_MESSAGE_SIZE])
{
    describe_at(config, th_yaml_locate(config->file.text, config->file.len, error->field), error,
                message);
}

/* Describes the file if it is clearly something other than a configuration, or returns NULL. */
static const char *other_kind(const struct th_config *config)
{
    if (json_object_get(config->json, "port"))
        return NULL;
    if (json_object_get(config->json, "send_key"))
        return "an endpoint's key file, which is for `twinhop endpoint --keys` and not for a relay";
    if (json_object_get(config->json, "rx_key"))
        return "one peer, which goes under rooms.ROOM.peers or to `twinhop peer add --file`";
    if (config->file.len >= 3 && memcmp(config->file.text, "v=0", 3) == 0)
        return "an SDP offer, which is for `twinhop peer add --sdp`";
    return NULL;
}

int th_config_parse(struct th_config *config, char message[TH_CONFIG_MESSAGE_SIZE])
{
    struct th_error error;
    size_t line;
    int result = th_yaml_parse(&config->json, config->file.text, config->file.len, &line, &error);
    const char *kind = other_kind(config);
    if (kind) {
        snprintf(message, TH_CONFIG_MESSAGE_SIZE, "%s:1: this is not a configuration, but %s",
                 config->path, kind);
        return -EINVAL;
    }
    if (result) {
        describe_at(config, line, &error, message);
        return result;
    }
    result = read_config(config, &error);
    if (result)
        th_config_describe(config, &error, message);
    return result;
}

int th_config_load(struct th_config *config, const char *path, char message[TH_CONFIG_MESSAGE_SIZE])
{
    *config = (struct th_config){.path = path};
    int result = th_file_read(&config->file, path, (size_t)TH_CONFIG_MIB_MAX << 20);
    if (result == -EFBIG)
        snprintf(message, TH_CONFIG_MESSAGE_SIZE, "%s: the file passes the size limit of %d MiB",
                 path, TH_CONFIG_MIB_MAX);
    else if (result)
        snprintf(message, TH_CONFIG_MESSAGE_SIZE, "%s: cannot read it: %s", path,
                 strerror(-result));
    th_large_file_begin(&config->prefault, config->file.len);
    return result ?: th_config_parse(config, message);
}

bool th_config_changes(const struct th_config *old, const struct th_config *config, char *keys,
                       size_t size)
{
    keys[0] = 0;
    for (const char *const *key = top_keys; *key; key++) {
        const json_t *before = json_object_get(old->json, *key);
        const json_t *now = json_object_get(config->json, *key);
        if (strcmp(*key, "rooms") != 0 && before != now && !json_equal(before, now))
            th_text_append(keys, size, "%s%s", keys[0] ? ", " : "", *key);
    }
    return keys[0];
}

void th_config_forget_keys(struct th_config *config)
{
    config->rooms = NULL;
    json_object_del(config->json, "rooms");
    th_large_file_end(&config->prefault);
    th_file_wipe(&config->file);
}

void th_config_free(struct th_config *config)
{
    json_decref(config->json);
    th_large_file_end(&config->prefault);
    th_file_wipe(&config->file);
    *config = (struct th_config){0};
}
