/* The parts of the daemon that the API reads and changes. */
#pragma once

#include "control/config/config.h"
#include "control/registry/registry.h"
#include "control/webrtc/webrtc.h"

/* All of these must outlive the API. */
struct th_api_config {
    struct event_base *base;
    const struct th_config *file;
    struct th_port *port;
    struct th_datapath *datapath;
    struct th_registry *registry;
    struct th_webrtc *webrtc; /* NULL while it is off */
};
