#include "hop.h"

#include "srtp/srtcp.h"

struct th_crypto *hop_crypto(void)
{
    static struct th_crypto *crypto;
    const char *reason;
    if (!crypto)
        crypto = th_crypto_new(NULL, &reason);
    REQUIRE(crypto);
    return crypto;
}

void hop_key(uint8_t key[TH_MASTER_MAX], unsigned number)
{
    for (size_t i = 0; i < TH_MASTER_MAX; i++)
        key[i] = (uint8_t)(37 * i + 11);
    th_store32(key, number);
}

void hop_init(struct th_layer *layer, enum th_suite suite, unsigned key_number)
{
    uint8_t key[TH_MASTER_MAX];
    hop_key(key, key_number);
    th_layer_init(layer, hop_crypto(), suite, key);
}

void packet_append(struct packet *packet, struct bytes bytes)
{
    size_t limit = sizeof(packet->data) - TH_SEAL_GROWTH;
    size_t room = packet->len < limit ? limit - packet->len : 0;
    size_t len = bytes.len < room ? bytes.len : room;
    memcpy(packet->data + packet->len, bytes.data, len);
    packet->len += len;
}

bool hop_seal(const struct th_layer *layer, struct packet *packet, uint64_t index)
{
    static struct th_batch batch;
    size_t header_len = 0;
    size_t len = 0;
    th_batch_init(&batch, hop_crypto());
    if (th_rtp_parse(packet->data, packet->len, &header_len) != TH_OK ||
        th_batch_add_seal(&batch, layer, packet->data, sizeof(packet->data), header_len,
                          packet->data + header_len, packet->len - header_len, index,
                          &len) != TH_OK)
        return false;
    REQUIRE(th_batch_seal(&batch));
    packet->len = len;
    return true;
}

bool hop_seal_rtcp(const struct th_layer *layer, struct packet *packet, uint32_t index)
{
    return th_srtcp_seal(hop_crypto(), layer, packet->data, &packet->len, sizeof(packet->data),
                         index) == TH_OK;
}
