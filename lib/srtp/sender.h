/* The state of a sending session, and the sealing that th_protect and the relay step share. */
#pragma once

#include <twinhop/sender.h>

#include "srtp/ekt.h"
#include "srtp/session.h"

/* The indexes that one layer of one stream has sealed. */
struct th_sealed {
    struct th_replay used;
    bool running; /* false until the first packet, and again after a skip */
};

struct th_send_stream {
    struct th_activity activity;
    struct th_sealed hop;
    struct th_sealed inner;
    uint64_t rtcp_next;
    uint64_t relayed_index; /* the incoming index of the highest relayed packet */
    uint64_t full_field_due_ms;
    uint8_t full_fields; /* sent for the current inner key, counted up to three */
};

struct th_sender {
    struct th_srtp_session session;
    struct th_ekt_set ekt;
    struct th_ekt_message announced; /* the current inner key and its epoch */
};

/* One packet on its way through th_sender_seal(). */
struct th_seal {
    struct th_packet *packet;        /* skipped unless its status is TH_OK */
    const struct th_packet *relayed; /* what a relay made it from, inner layer and all; or NULL */
    const uint8_t *ekt_field;        /* to pass on, from outside the packet's buffer; or NULL */
    size_t ekt_len;
};

/* Seals up to TH_BATCH_MAX packets, and returns how many of them passed. */
size_t th_sender_seal(struct th_sender *sender, const struct th_seal *seals, size_t count);
