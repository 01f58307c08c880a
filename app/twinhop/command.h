/* The commands, and the command line that each is given. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "client.h"

/* X(constant, name, argument or NULL, help) */
#define TH_OPTIONS(X)                                                                     \
    X(FILE, "file", "FILE", "The object, or part of it, as JSON; - reads standard input") \
    X(SDP, "sdp", "FILE", "The peer's SDP offer; - reads standard input")                 \
    X(ANSWER, "answer", "FILE", "Write the SDP answer, which holds a key; - prints it")   \
    X(ADDRESS, "address", "IP:PORT", "Where the peer sends from and receives")            \
    X(PUBLISH, "publish", "SSRC,...", "The streams that it sends")                        \
    X(LEARN_SSRCS, "learn-ssrcs", "N", "Take up to N undeclared SSRCs as its streams")    \
    X(SUBSCRIBE, "subscribe", "all|SSRC,...", "The streams that it receives")             \
    X(ADAPTIVE, "adaptive", NULL, "Fit its video to its downlink")                        \
    X(PAYLOAD_TYPES, "payload-types", "FROM=TO,...", "Rewrite these payload types")       \
    X(MARKER, "marker", "keep|set|clear", "What happens to the marker bit")               \
    X(FIRST_SEQ, "first-seq", "N", "The sequence number to start at")                     \
    X(MAX_LAYER, "max-layer", "N", "The highest simulcast or spatial layer to send")      \
    X(PRIORITY, "priority", "N", "Higher is served first when not all video fits")        \
    X(PAUSED, "paused", NULL, "Start paused")                                             \
    X(OUTPUT, "output", "FILE", "The pcapng file; - writes to standard output")           \
    X(INTERVAL, "interval", "SECONDS", "Time between reports (default 1)")                \
    X(WAIT, "wait", NULL, "Return once the last room is gone")                            \
    X(CANCEL, "cancel", NULL, "Accept new rooms again")                                   \
    X(COUNT, "count", "N", "Stop after this many")                                        \
    X(DURATION, "duration", "SECONDS", "Stop after this long")                            \
    X(JSON, "json", NULL, "Print JSON")                                                   \
    X(SOCKET, "socket", "PATH", "Default: $TWINHOP_SOCKET, else " TH_DEFAULT_SOCKET)      \
    X(HELP, "help", NULL, "Print this help")                                              \
    X(VERSION, "version", NULL, "Print the version")

enum th_option {
#define X(constant, ...) TH_OPT_##constant,
    TH_OPTIONS(X)
#undef X
    TH_OPTIONS_END,
};

#define TH_OPT_BIT(name) (1U << TH_OPT_##name)

struct th_option_info {
    const char *name;
    const char *argument;
    const char *help;
};

extern const struct th_option_info th_option_info[TH_OPTIONS_END];

struct th_invocation {
    const char *options[TH_OPTIONS_END]; /* NULL if not given; "" for a flag that was */
    const char *room;                    /* the operands, as far as the command has them */
    const char *peer;
    uint32_t ssrc;
    struct th_client *client;
};

/* Every function here that returns an enum th_exit has reported its failure on standard error. */

/* Reads options up to the first operand, or all of them. The operands then start at `optind`. */
enum th_exit th_options_parse(struct th_invocation *call, int argc, char **argv, bool all);
/* Decimal, or hex after 0x. `what` names the text in the message. */
enum th_exit th_parse_number(const char *what, const char *text, uint32_t min, uint32_t max,
                             uint32_t *value);
/* These leave `*value` alone if the option was not given. */
enum th_exit th_option_count(const struct th_invocation *call, uint32_t *value);
enum th_exit th_option_seconds(const struct th_invocation *call, enum th_option option,
                               double *value);
/* Sets the member of `object` that has the option's name, if the option was given. */
enum th_exit th_option_copy(const struct th_invocation *call, enum th_option option,
                            json_t *object);

/* Sends a change, and prints the answer under --json. */
enum th_exit th_command_change(const struct th_invocation *call, const char *method,
                               struct th_api_path route, const json_t *body);

enum th_exit th_command_status(const struct th_invocation *call);
enum th_exit th_command_top(const struct th_invocation *call);
enum th_exit th_command_peer_list(const struct th_invocation *call);
enum th_exit th_command_peer_show(const struct th_invocation *call);
enum th_exit th_command_peer_add(const struct th_invocation *call);
enum th_exit th_command_peer_remove(const struct th_invocation *call);
enum th_exit th_command_subscription_list(const struct th_invocation *call);
enum th_exit th_command_subscription_add(const struct th_invocation *call);
enum th_exit th_command_subscription_remove(const struct th_invocation *call);
enum th_exit th_command_subscription_pause(const struct th_invocation *call);
enum th_exit th_command_subscription_resume(const struct th_invocation *call);
enum th_exit th_command_capture(const struct th_invocation *call);
enum th_exit th_command_events(const struct th_invocation *call);
enum th_exit th_command_drain(const struct th_invocation *call);
