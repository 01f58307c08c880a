/* A configuration file, through all that `twinhopd --check` does with its text. */
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "control/config/config.h"
#include "control/http/token.h"
#include "control/registry/registry.h"
#include "fuzz.h"

#define PATH "twinhop.yaml"

static void check_message(const char *message)
{
    REQUIRE(strncmp(message, PATH ":", strlen(PATH ":")) == 0);
}

/* The state stores a peer as JSON, and must get the same peer back. */
static void check_peer(const json_t *json)
{
    struct th_error error;
    json_t *forms[2];
    for (size_t i = 0; i < FUZZ_COUNT(forms); i++) {
        struct th_peer_spec *spec;
        REQUIRE(th_peer_spec_parse(&spec, json, &error) == 0);
        json = forms[i] = th_peer_spec_to_json(spec, true);
        th_peer_spec_free(spec);
    }
    REQUIRE(json_equal(forms[0], forms[1]));
    json_decref(forms[0]);
    json_decref(forms[1]);
}

static void check_rooms(const json_t *rooms)
{
    const char *name;
    json_t *room;
    json_t *peer;
    json_object_foreach ((json_t *)rooms, name, room) {
        json_t *peers = json_object_get(room, "peers");
        const char *peer_name;
        json_object_foreach (peers, peer_name, peer)
            check_peer(peer);
    }
}

/* The same bytes as the file that `control.token_file` names. */
static void check_token_file(const uint8_t *data, size_t len)
{
    int fd = memfd_create("token", 0);
    REQUIRE(fd >= 0 && write(fd, data, len) == (ssize_t)len);
    char path[32];
    snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
    struct th_token token;
    struct th_error error;
    REQUIRE(th_token_load(&token, path, &error) != 0 || len >= TH_TOKEN_MIN);
    close(fd);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
    check_token_file(data, len);
    struct th_config config = {.path = PATH, .file = {(char *)exact_buffer(len + 1), len}};
    memcpy(config.file.text, data, len);
    config.file.text[len] = 0;

    char message[TH_CONFIG_MESSAGE_SIZE];
    struct th_error error;
    if (th_config_parse(&config, message)) {
        check_message(message);
    } else if (th_registry_check_file(config.rooms, &error)) {
        th_config_describe(&config, &error, message);
        check_message(message);
    } else {
        check_rooms(config.rooms);
    }
    th_config_free(&config);
    return 0;
}
