/* A user of libtwinhop. Its keys are fixed, so it prints the same lines with every release. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <twinhop/sdp.h>
#include <twinhop/twinhop.h>

#define SSRC 0x73737263
#define SHOW(call) printf("%s: %s = %lld\n", subject, #call, (long long)(call))

static char subject[96];
static uint8_t keys[6][TH_MASTER_MAX];

static void show_packet(const char *step, const struct th_packet *packet)
{
    printf("%s: %s: %s, index %llu, ", subject, step, th_status_name(packet->status),
           (unsigned long long)packet->index);
    for (size_t i = 0; i < packet->len; i++)
        printf("%02x", packet->data[i]);
    putchar('\n');
}

static struct th_packet media(uint8_t data[256], uint8_t seq)
{
    static const char rtp[] = "\x90\x60\x00\x00timessrc\xbe\xde\x00\x01\x12lvlhello";
    memcpy(data, rtp, sizeof(rtp));
    data[3] = seq;
    return (struct th_packet){.data = data, .len = sizeof(rtp), .size = 256};
}

static void send_report(struct th_sender *from, struct th_receiver *to)
{
    uint8_t data[64] = "\x80\xc9\x00\x01ssrc";
    struct th_packet packet = {.data = data, .len = 8, .size = sizeof(data)};
    SHOW(th_sender_skip_to(from, SSRC, TH_COUNTER_RTCP, 70));
    th_protect_rtcp(from, &packet);
    show_packet("sealed report", &packet);
    th_unprotect_rtcp(to, &packet);
    show_packet("opened report", &packet);
}

static void rekey(struct th_sender *from, struct th_receiver *to, size_t len)
{
    uint8_t data[256];
    struct th_packet packet = media(data, 2);
    SHOW(th_sender_rekey(from, keys[3], len, true));
    SHOW(th_sender_rekey(from, keys[1], len, true));
    SHOW(th_receiver_rekey(to, keys[3], len));
    SHOW(th_sender_rekey_inner(from, keys[4], len, NULL));
    SHOW(th_protect_burst(from, &packet, 1));
    show_packet("sealed after a rekey", &packet);
    SHOW(th_relay_open_burst(to, &packet, 1));
}

/* From a sender through a relay to a receiver. */
static void call(enum th_suite suite, enum th_cryptex cryptex)
{
    snprintf(subject, sizeof(subject), "%s, cryptex %d", th_suite_name(suite), cryptex);
    size_t len = th_suite_master_len(suite);
    struct th_session_config up = {.suite = suite,
                                   .key = keys[1],
                                   .key_len = len,
                                   .cryptex = cryptex,
                                   .encrypted_ids = (const uint8_t[]){1},
                                   .encrypted_id_count = !cryptex};
    struct th_session_config down = up;
    down.key = keys[2];
    struct th_receiver *relay_in = th_receiver_new(&up, NULL);
    struct th_sender *relay_out = th_sender_new(&down, NULL);
    if (th_suite_is_double(suite)) {
        up.inner_key = down.inner_key = keys[0];
        up.inner_key_len = down.inner_key_len = len;
    }
    struct th_sender *alice = th_sender_new(&up, NULL);
    struct th_receiver *bob = th_receiver_new(&down, NULL);
    if (!relay_in || !relay_out || !alice || !bob)
        exit(1);

    uint8_t data[3][256];
    struct th_packet packet = media(data[0], 1);
    SHOW(th_sender_set_roc(alice, SSRC, TH_COUNTER_HOP, 7));
    SHOW(th_receiver_set_roc(relay_in, SSRC, TH_COUNTER_HOP, 7));
    th_protect(alice, &packet);
    show_packet("sealed", &packet);
    struct th_packet replay = {.data = memcpy(data[1], data[0], packet.len), .len = packet.len};
    SHOW(th_relay_open(relay_in, &packet));
    SHOW(th_relay_open(relay_in, &replay));

    struct th_forward forward = {.opened = &packet,
                                 .changes = TH_CHANGE_PT | TH_CHANGE_SEQ | TH_CHANGE_MARKER,
                                 .pt = 100,
                                 .seq = 5000,
                                 .marker = true,
                                 .out = {.data = data[2], .size = sizeof(data[2])}};
    th_relay_seal(relay_out, relay_in, &forward);
    show_packet("forwarded", &forward.out);
    th_unprotect(bob, &forward.out);
    show_packet("opened", &forward.out);
    SHOW(forward.out.original_seq);
    SHOW(forward.out.original_pt);
    SHOW(forward.out.cryptex);

    send_report(alice, relay_in);
    rekey(alice, relay_in, len);
    th_sender_free(alice);
    th_sender_free(relay_out);
    th_receiver_free(relay_in);
    th_receiver_free(bob);
}

static void carry_a_key_by_ekt(void)
{
    strcpy(subject, "EKT");
    struct th_ekt_params ekt = {.key = keys[4], .key_len = 16, .salt = keys[0] + 16, .spi = 9};
    struct th_session_config config = {
        .suite = TH_DOUBLE_AEAD_AES_128_GCM, .key = keys[1], .key_len = 28, .ekt_params = &ekt};
    struct th_receiver *bob = th_receiver_new(&config, NULL);
    config.inner_key = keys[0];
    config.inner_key_len = 28;
    struct th_sender *alice = th_sender_new(&config, NULL);
    uint8_t data[256];
    struct th_packet packet = media(data, 1);
    packet.flags = TH_PACKET_FULL_EKT;
    th_protect(alice, &packet);
    show_packet("sealed", &packet);
    SHOW(th_unprotect_burst(bob, &packet, 1));
    show_packet("opened", &packet);
    th_receiver_forget(bob, SSRC);
    th_sender_free(alice);
    th_receiver_free(bob);
}

static void split_dtls_material(void)
{
    strcpy(subject, "DTLS");
    enum th_suite suite = th_suite_from_dtls_profile(9);
    struct th_dtls_keys client;
    struct th_dtls_keys server;
    SHOW(
        th_dtls_split(suite, (const uint8_t *)keys, th_dtls_material_len(suite), &client, &server));
    show_packet("client", &(struct th_packet){.data = client.key, .len = client.len});
    show_packet("server", &(struct th_packet){.data = server.inner_key, .len = server.len});
}

static void write_and_read_sdp(void)
{
    strcpy(subject, "SDP");
    struct th_sdp_writer *writer = th_sdp_writer_new("192.0.2.1", 1, 2);
    th_sdp_add_media(writer, "video", 5004, "RTP/SAVPF", (const uint8_t[]){96, 97}, 2);
    th_sdp_add_codec(writer, 96, "VP8", 90000, 0, NULL, TH_SDP_FEEDBACK_NACK | TH_SDP_FEEDBACK_FIR);
    th_sdp_add_rtx(writer, 97, 96, 90000);
    th_sdp_add_direction(writer, TH_SDP_SENDONLY);
    th_sdp_add_attribute(writer, "mid:%d", 0);
    th_sdp_add_extension(writer, 1, TH_SDP_SENDRECV, true, "urn:example", NULL);
    th_sdp_add_crypto(writer, 5, th_suite_from_name("aead_aes_128_gcm"), keys[0], 28);
    th_sdp_add_source_group(writer, "FID", (const uint32_t[]){1, 2}, 2);
    th_sdp_add_source(writer, 1, "alice");
    th_sdp_add_fingerprint(writer, "sha-256", keys[5], 32);
    struct th_sdp *written;
    struct th_sdp *sdp;
    const struct th_sdp_crypto *crypto;
    if (th_sdp_finish(writer, &written, NULL) ||
        th_sdp_parse(&sdp, written->text, written->len, NULL) ||
        th_sdp_select_crypto(sdp->media, &crypto, NULL))
        exit(1);
    fputs(sdp->text, stdout);
    SHOW(crypto->tag);
    SHOW(memcmp(crypto->key, keys[0], crypto->key_len));
    SHOW(sdp->media->codecs->feedback);
    SHOW(sdp->media->sources->rtx->ssrc);
    SHOW(*th_sdp_find_attribute(sdp->media->attributes, "mid"));
    SHOW(th_sdp_find_extension(sdp->media, "urn:example")->id);
    SHOW(th_sdp_send_privacy(sdp->media, TH_SDP_USE_CRYPTEX | TH_SDP_USE_ENCRYPTED));
    th_sdp_free(written);
    th_sdp_free(sdp);
}

int main(void)
{
    for (size_t i = 0; i < sizeof(keys); i++)
        keys[i / TH_MASTER_MAX][i % TH_MASTER_MAX] = (uint8_t)i;
    static const enum th_suite suites[] = {TH_AES_CM_128_HMAC_SHA1_80, TH_AES_CM_128_HMAC_SHA1_32,
                                           TH_AEAD_AES_128_GCM,        TH_AEAD_AES_256_GCM,
                                           TH_DOUBLE_AEAD_AES_128_GCM, TH_DOUBLE_AEAD_AES_256_GCM};
    for (size_t i = 0; i < sizeof(suites) / sizeof(*suites); i++) {
        call(suites[i], TH_CRYPTEX_MODE_OFF);
        call(suites[i], TH_CRYPTEX_MODE_REQUIRED);
    }
    for (enum th_status status = TH_OK; status <= TH_SUITE_MISMATCH; status++)
        printf("status %d is %s\n", status, th_status_name(status));
    carry_a_key_by_ekt();
    split_dtls_material();
    write_and_read_sdp();
    return 0;
}
