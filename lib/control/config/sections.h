/* The `port`, `control` and `webrtc` sections. They borrow their strings from the JSON. */
#pragma once

#include "control/config/value.h"
#include "port/config.h"

#define TH_PATH_MAX 1024
#define TH_WEBRTC_SESSIONS_MAX 100000
#define TH_SOCKET_DEFAULT "/run/twinhop/control.sock"

/* PEM files. Both are NULL without TLS. */
struct th_tls_config {
    const char *certificate;
    const char *key;
};

struct th_control_config {
    const char *socket;
    struct th_address listen; /* may be unset, as may metrics_listen */
    const char *token_file;
    struct th_tls_config tls;
    struct th_address metrics_listen;
};

struct th_webrtc_config {
    struct th_address listen; /* unset while WebRTC is off */
    struct th_tls_config tls;
    bool page;
    unsigned max_sessions;
    unsigned consent_timeout; /* seconds */
};

void th_port_config_read(struct th_port_config *port, struct th_value section);
void th_control_config_read(struct th_control_config *control, struct th_value section);
void th_webrtc_config_read(struct th_webrtc_config *webrtc, struct th_value section,
                           const struct th_port_config *port);

/* Where clients are told to send media; unset for a family that the port lacks. */
const struct th_address *th_port_config_candidate(const struct th_port_config *port,
                                                  enum th_family family);

/*
 * Reads the `listen` and `tls` keys of a section whose listener takes tokens. Such a listener must
 * have TLS unless it is on loopback.
 */
void th_listener_config_read(struct th_address *listen, struct th_tls_config *tls,
                             const struct th_value *section);
