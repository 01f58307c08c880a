/* One clear packet as RTCP, or as RTP with its extensions, OHB, EKT field, RTX and Flex FEC. */
#include <stdlib.h>

#include "rtcp_checks.h"
#include "rtp/elements.h"
#include "rtp/fec.h"
#include "rtp/rtx.h"
#include "srtp/ekt_field.h"
#include "srtp/ohb.h"

#define ELEMENTS_MAX 64

static const struct th_rtp_id repair_id = {.ssrc = 77, .seq = 7, .pt = 97};

static void require_elements(const uint8_t *rtp, size_t header_len, const struct th_element *wanted,
                             size_t count)
{
    struct th_element_reader reader = th_elements(rtp, header_len);
    for (size_t i = 0; i < count; i++) {
        struct th_element found;
        REQUIRE(th_element_next(&reader, &found));
        REQUIRE(found.id == wanted[i].id && found.len == wanted[i].len);
        REQUIRE(memcmp(found.data, wanted[i].data, found.len) == 0);
    }
}

static void check_elements(struct bytes header)
{
    struct th_element elements[ELEMENTS_MAX];
    size_t count = 0;
    struct th_element_reader reader = th_elements(header.data, header.len);
    for (; count < ELEMENTS_MAX && th_element_next(&reader, &elements[count]); count++) {
        require_within(header, elements[count].data, elements[count].len);
        th_audio_level_read(&elements[count], &(struct th_audio_level){0});
        th_frame_marking_read(&elements[count], &(struct th_frame_marking){0});
        th_twcc_seq_read(&elements[count], &(uint16_t){0});
    }
    if (count == 0 || !th_elements_valid(header.data, header.len))
        return;
    uint8_t *copy = exact_copy(header);
    th_elements_pack(copy, header.len);
    require_elements(copy, header.len, elements, count);

    size_t start = th_rtp_csrc_end(copy);
    size_t len = th_elements_write(copy + start, header.len - start, elements, count);
    REQUIRE(len && len % 4 == 0);
    require_elements(copy, start + len, elements, count);
    free(copy);
}

static void check_ohb(struct bytes rtp, size_t header_len)
{
    uint32_t sent = th_fields_load(rtp.data);
    uint32_t original = sent;
    size_t len = th_ohb_read(rtp.data + header_len, rtp.len - header_len, &original);
    if (len == 0)
        return;
    REQUIRE(header_len + TH_GCM_TAG_LEN + len <= rtp.len);
    uint8_t payload[TH_GCM_TAG_LEN + TH_OHB_MAX] = {0};
    size_t written = th_ohb_write(payload + TH_GCM_TAG_LEN, original, th_ohb_needs(original, sent));
    REQUIRE(written <= len && th_ohb_read(payload, TH_GCM_TAG_LEN + written, &sent) == written);
    REQUIRE(sent == original);
}

static void check_rtx(struct bytes rtp, size_t header_len, enum th_rtx_payload payload)
{
    uint8_t *buffer = exact_copy(rtp);
    uint8_t *packet = buffer;
    size_t len = rtp.len;
    if (th_rtx_unwrap(&packet, &len, header_len, payload, 1, 96) == TH_RTX_PACKET)
        require_within((struct bytes){buffer, rtp.len}, packet, len);
    free(buffer);

    size_t size = rtp.len + TH_RTX_OSN_LEN;
    packet = buffer = exact_buffer(size);
    len = rtp.len;
    if (th_rtx_wrap(buffer, size, rtp.data, &len, header_len, payload, repair_id) == TH_OK &&
        th_rtx_unwrap(&packet, &len, header_len, payload, th_rtp_ssrc(rtp.data),
                      th_rtp_pt(rtp.data)) == TH_RTX_PACKET) {
        REQUIRE(len == rtp.len || (payload == TH_RTX_PLAIN && rtp.data[0] & TH_RTP_PADDING));
        REQUIRE(len <= rtp.len && memcmp(packet + 1, rtp.data + 1, len - 1) == 0);
    }
    free(buffer);
}

static void check_as_repair(struct bytes rtp, size_t header_len)
{
    struct th_fec_repair repair;
    if (!th_fec_parse(&repair, rtp.data, rtp.len, header_len))
        return;
    require_within(rtp, repair.body, repair.body_len);
    REQUIRE(repair.count >= 1 && repair.count <= TH_FEC_SEQS_MAX);
    struct th_fec_parity parity;
    th_fec_recover_begin(&parity, &repair);
    if (repair.count > 1)
        th_fec_recover_add(&parity, rtp.data, header_len, rtp.data, rtp.data[2] % rtp.len);
    uint8_t *out = exact_buffer(rtp.len);
    REQUIRE(th_fec_recover_finish(&parity, repair.ssrc, repair.seqs[0], out, rtp.len) <= rtp.len);
    free(out);
}

/* The packet shares a block with a bare header, and comes back from that and the repair packet. */
static void check_as_source(struct bytes rtp)
{
    uint8_t other[TH_RTP_FIXED_LEN];
    memcpy(other, rtp.data, sizeof(other));
    th_store16(other + 2, th_rtp_seq(rtp.data) + other[7]);
    struct th_fec_encoder encoder = {0};
    if (th_fec_add(&encoder, rtp.data, rtp.len, NULL, 0) != TH_OK ||
        th_fec_add(&encoder, other, sizeof(other), NULL, 0) != TH_OK)
        return;
    uint8_t packet[TH_FEC_PACKET_MAX + TH_FEC_GROWTH_MAX];
    size_t len = th_fec_write(&encoder, packet, rtp.len + TH_FEC_GROWTH_MAX, repair_id, 0);
    struct th_fec_repair repair;
    REQUIRE(len && th_fec_parse(&repair, packet, len, TH_FEC_HEADER_LEN) && repair.count == 2);

    struct th_fec_parity parity;
    uint8_t out[TH_FEC_PACKET_MAX];
    th_fec_recover_begin(&parity, &repair);
    REQUIRE(th_fec_recover_add(&parity, other, sizeof(other), NULL, 0));
    len = th_fec_recover_finish(&parity, repair.ssrc, repair.seqs[0], out, sizeof(out));
    REQUIRE(len == rtp.len && memcmp(out, rtp.data, len) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
    struct bytes packet = {data, len};
    size_t header_len = 0;
    size_t ekt_len = th_ekt_field_len(data, len);
    REQUIRE(ekt_len <= len && ekt_len <= TH_EKT_FIELD_MAX);
    if (len < 2 || th_is_rtcp(data)) {
        check_rtcp(packet);
    } else if (th_rtp_parse(data, len, &header_len) == TH_OK) {
        REQUIRE(header_len <= len);
        check_elements((struct bytes){data, header_len});
        check_ohb(packet, header_len);
        check_rtx(packet, header_len, TH_RTX_PLAIN);
        check_rtx(packet, header_len, TH_RTX_SEALED);
        check_as_repair(packet, header_len);
        check_as_source(packet);
    }
    return 0;
}
