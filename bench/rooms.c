#include "rooms.h"

#include <openssl/evp.h>
#include <stdio.h>

#include "control/link/link.h"
#include "control/state/open.h"
#include "engine.h"
#include "nic.h"
#include "rtp/elements.h"

static json_t *key_json(const struct workload *workload, unsigned peer, enum direction direction)
{
    uint8_t key[TH_MASTER_MAX];
    unsigned char text[2 * TH_MASTER_MAX];
    peer_key(key, peer, direction);
    EVP_EncodeBlock(text, key, (int)th_suite_master_len(workload->suite));
    return json_string((const char *)text);
}

static json_t *peer_json(const struct workload *workload, unsigned peer)
{
    json_t *publish = json_array();
    bool publishes = peer % workload->room_size < workload->publishers;
    for (unsigned track = 0; publishes && track < workload_tracks(workload); track++) {
        const char *kind = track ? "video" : "audio";
        json_array_append_new(publish,
                              json_pack("{sIss*}", "ssrc", (json_int_t)ssrc_of(peer, track), "kind",
                                        workload->feedback ? kind : NULL));
    }
    struct th_address address = peer_address(peer);
    char text[TH_ADDRESS_TEXT_SIZE];
    json_t *json = json_pack(
        "{sssssosososs}", "address", th_address_format(&address, text), "suite",
        th_suite_name(workload->suite), "rx_key", key_json(workload, peer, TO_RELAY), "tx_key",
        key_json(workload, peer, FROM_RELAY), "publish", publish, "subscribe", "all");
    if (workload->privacy == PRIVACY_CRYPTEX)
        json_object_set_new(json, "cryptex", json_string("on"));
    if (workload->privacy == PRIVACY_RFC6904)
        json_object_set_new(json, "encrypted_extensions", json_pack("[i]", EXTENSION_ID));
    if (workload->feedback) {
        json_object_set_new(json, "extensions",
                            json_pack("{ss}", RTE_STR(EXTENSION_ID), TH_URI_TWCC));
        json_object_set_new(json, "adaptive", json_true());
    }
    return json;
}

json_t *rooms_json(const struct workload *workload)
{
    json_t *rooms = json_object();
    for (unsigned room = 0; room < workload->rooms; room++) {
        char name[16];
        json_t *peers = json_object();
        for (unsigned i = 0; i < workload->room_size; i++) {
            unsigned peer = room * workload->room_size + i;
            snprintf(name, sizeof(name), "p%u", peer);
            json_object_set_new(peers, name, peer_json(workload, peer));
        }
        snprintf(name, sizeof(name), "r%u", room);
        json_object_set_new(rooms, name, json_pack("{so}", "peers", peers));
    }
    return rooms;
}

void rooms_open(struct rooms *rooms, const struct workload *workload, const char *crypto,
                unsigned workers)
{
    struct th_error error;
    directory_make(rooms->directory);
    struct th_datapath_config datapath = {nic_port(), workers, crypto, .history_mib = HISTORY_MIB};
    if (th_state_open(&rooms->state, rooms->directory, &error) != 0 ||
        th_datapath_new(&rooms->datapath, &datapath, error.message, sizeof(error.message)) != 0)
        die("%s", error.message);
    rooms->link = th_link_new(NULL, rooms->datapath, datapath.port, nic_config());
    if (!rooms->link)
        die("out of memory");
    struct th_registry_config registry = {NULL, rooms->state, rooms->datapath, rooms->link,
                                          workload_peers(workload)};
    if (th_registry_new(&rooms->registry, &registry, &error) != 0)
        die("%s", error.message);

    for (unsigned peer = 0; peer < workload_peers(workload); peer++) {
        char room[16];
        char name[16];
        snprintf(room, sizeof(room), "r%u", peer / workload->room_size);
        snprintf(name, sizeof(name), "p%u", peer);
        json_t *json = peer_json(workload, peer);
        if (th_registry_put_peer(rooms->registry, room, name, json, 0, &error) < 0)
            die("peer %u: %s", peer, error.message);
        json_decref(json);
    }
}

void rooms_close(struct rooms *rooms)
{
    th_registry_free(rooms->registry);
    th_link_free(rooms->link);
    th_datapath_free(rooms->datapath);
    th_state_close(rooms->state);
    directory_remove(rooms->directory);
}
