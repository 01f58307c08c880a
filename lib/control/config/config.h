/* The daemon's configuration file. Its peers are checked by the registry, which applies them. */
#pragma once

#include "control/config/file.h"
#include "control/config/prefault.h"
#include "control/config/sections.h"

#define TH_CONFIG_MIB_MAX 32
#define TH_CONFIG_MESSAGE_SIZE 1024

/* The strings in this struct belong to `json`. */
struct th_config {
    struct th_port_config port;
    struct th_control_config control;
    struct th_webrtc_config webrtc;
    unsigned workers;
    unsigned history_mib;
    unsigned max_peers;
    const char *crypto; /* NULL for the default */
    const char *state_dir;
    const json_t *rooms; /* NULL if there are none */

    const char *path; /* borrowed */
    struct th_file file;
    json_t *json;
    struct th_prefault prefault;
};

/*
 * Returns 0, or a negative errno with "FILE:LINE: KEY: REASON" in `message`. Free `config` in
 * either case.
 */
int th_config_load(struct th_config *config, const char *path,
                   char message[TH_CONFIG_MESSAGE_SIZE]);
/* The same, for a zeroed `config` whose `path` and `file` the caller has filled in. */
int th_config_parse(struct th_config *config, char message[TH_CONFIG_MESSAGE_SIZE]);

/*
 * Writes such a message for an error at a field of the file. It needs the text of the file, so call
 * it before th_config_forget_keys.
 */
void th_config_describe(const struct th_config *config, struct th_error *error,
                        char message[TH_CONFIG_MESSAGE_SIZE]);

/* Lists the top-level keys, other than `rooms`, whose values differ. Returns whether any does. */
bool th_config_changes(const struct th_config *old, const struct th_config *config, char *keys,
                       size_t size);

/* Drops `rooms` and wipes the file's text. */
void th_config_forget_keys(struct th_config *config);
void th_config_free(struct th_config *config);
