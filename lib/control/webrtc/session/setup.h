/* The parts of the daemon that the WebRTC sessions use. */
#pragma once

#include "control/config/config.h"
#include "control/registry/registry.h"

/* All of these must outlive the th_webrtc. */
struct th_webrtc_setup {
    struct event_base *base;
    const struct th_config *file;
    struct th_datapath *datapath;
    struct th_link *link;
    struct th_registry *registry;
};
