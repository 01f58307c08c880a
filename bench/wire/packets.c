#include "packets.h"

#include <err.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/param.h>

#include "rtp/bytes.h"

#define HEADER_LEN 12
#define PAYLOAD_TYPE 96
#define HUGE_PAGE ((size_t)2 << 20)

void *th_load_allocate(size_t size)
{
    size = roundup(size, HUGE_PAGE);
    void *memory = aligned_alloc(HUGE_PAGE, size);
    if (!memory)
        err(1, "%zu MiB for the trial", size >> 20);
    madvise(memory, size, MADV_HUGEPAGE);
    explicit_bzero(memory, size);
    return memory;
}

static void write_payload(uint8_t *payload, size_t len, uint32_t number)
{
    memset(payload, (uint8_t)~number, len);
    th_store32(payload, number);
}

static size_t seal(const struct th_load_plan *plan, uint32_t number, uint8_t *data)
{
    const struct th_load_stream *stream = th_load_stream_of(plan, number);
    size_t turn = number / plan->burst / plan->stream_count;
    data[0] = 0x80;
    data[1] = PAYLOAD_TYPE;
    th_store16(data + 2, (uint16_t)(1 + turn * plan->burst + number % plan->burst));
    th_store32(data + 4, number);
    th_store32(data + 8, stream->ssrc);
    write_payload(data + HEADER_LEN, plan->payload, number);
    struct th_packet packet = {
        .data = data, .len = HEADER_LEN + plan->payload, .size = TH_LOAD_PACKET_MAX};
    if (th_protect(stream->sender, &packet) != TH_OK)
        errx(1, "sealing failed: %s", th_status_name(packet.status));
    return packet.len;
}

struct th_load_packets th_load_seal(const struct th_load_plan *plan)
{
    uint8_t first[TH_LOAD_PACKET_MAX];
    struct th_load_packets packets = {.len = seal(plan, 0, first)};
    packets.data = th_load_allocate(plan->packets * packets.len + TH_LOAD_PACKET_MAX);
    memcpy(packets.data, first, packets.len);
    for (uint32_t number = 1; number < plan->packets; number++)
        seal(plan, number, packets.data + number * packets.len);
    return packets;
}

bool th_load_number(const struct th_load_plan *plan, const uint8_t *data, size_t len,
                    uint32_t *number)
{
    if (len < HEADER_LEN || (data[1] & 0x7f) != PAYLOAD_TYPE)
        return false;
    *number = th_load32(data + 4);
    return *number < plan->packets && th_load_stream_of(plan, *number)->ssrc == th_load32(data + 8);
}

bool th_load_verify(const struct th_load_plan *plan, uint8_t *data, size_t len)
{
    uint32_t number;
    struct th_packet packet = {.data = data, .len = len};
    if (!th_load_number(plan, data, len, &number) ||
        th_unprotect(th_load_stream_of(plan, number)->receiver, &packet) != TH_OK)
        return false;
    uint8_t expected[TH_LOAD_PAYLOAD_MAX];
    write_payload(expected, plan->payload, number);
    return packet.len == HEADER_LEN + plan->payload &&
           memcmp(data + HEADER_LEN, expected, plan->payload) == 0;
}
