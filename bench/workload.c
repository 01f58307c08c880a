#include "workload.h"

#include "rtp/bytes.h"

#define FIRST_ADDRESS 0xc6120000 /* 198.18.0.0/15 is for benchmarks (RFC 2544) */

const struct workload workloads[] = {
    {"pair-audio", .rooms = 100, .room_size = 2, .publishers = 1, .payload = AUDIO_PAYLOAD},
    {"pair-video", .rooms = 100, .room_size = 2, .publishers = 1, .payload = VIDEO_PAYLOAD},
    {"meeting", .rooms = 100, .room_size = 10, .publishers = 10},
    {"meeting-feedback", .rooms = 100, .room_size = 10, .publishers = 10, .feedback = true},
    {"meeting-cryptex", .rooms = 100, .room_size = 10, .publishers = 10,
     .privacy = PRIVACY_CRYPTEX},
    {"meeting-rfc6904", .rooms = 100, .room_size = 10, .publishers = 10,
     .privacy = PRIVACY_RFC6904},
    {"broadcast", .rooms = 1, .room_size = 1001, .publishers = 1, .payload = VIDEO_PAYLOAD},
    {"rooms-small", .rooms = 10, .room_size = 10, .publishers = 10, .payload = AUDIO_PAYLOAD},
    {"rooms-huge", .rooms = 5000, .room_size = 10, .publishers = 10, .payload = AUDIO_PAYLOAD},
};
const unsigned workload_count = sizeof(workloads) / sizeof(workloads[0]);

/* A 64-bit linear congruential generator; only its high half is given out. */
uint64_t next_random(uint64_t *state)
{
    *state = *state * 6364136223846793005 + 1442695040888963407;
    return *state >> 32;
}

void peer_key(uint8_t key[TH_MASTER_MAX], unsigned peer, enum direction direction)
{
    uint64_t state = 2 * (uint64_t)peer + direction;
    th_store32(key, (uint32_t)state);
    for (size_t i = 4; i < TH_MASTER_MAX; i += 4)
        th_store32(key + i, (uint32_t)next_random(&state));
}

struct th_address peer_address(unsigned peer)
{
    struct th_address address = {.ip = {[10] = 0xff, [11] = 0xff}, .port = 6000};
    th_store32(address.ip + 12, FIRST_ADDRESS + 2 + peer);
    return address;
}

unsigned peer_at(uint32_t ipv4)
{
    return ipv4 - FIRST_ADDRESS - 2;
}
