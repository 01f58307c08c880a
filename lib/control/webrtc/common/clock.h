/* The clock of the WebRTC sessions. */
#pragma once

#include <stdint.h>
#include <time.h>

#define TH_MS_US UINT64_C(1000)

/* This is finer than the event loop's clock, so that it tells which of two datagrams came first. */
static inline uint64_t th_webrtc_now_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}
