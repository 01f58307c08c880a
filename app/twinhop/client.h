/* The daemon's API, over its control socket. Failures are reported on standard error. */
#pragma once

#include <jansson.h>

#include "process.h"

#define TH_DEFAULT_SOCKET "/run/twinhop/control.sock"

struct th_client;

/* /v1[/rooms/ROOM[/peers/PEER]][/TAIL] */
struct th_api_path {
    const char *room;
    const char *peer;
    const char *tail;
};

/*
 * The client connects at its first call, and `socket` must outlive it. Returns NULL if libcurl
 * cannot start.
 */
struct th_client *th_client_new(const char *socket);
void th_client_free(struct th_client *client);

/* On success the caller owns `*answer`; otherwise it is NULL. `body` may be NULL. */
enum th_exit th_client_call(struct th_client *client, const char *method, struct th_api_path route,
                            const json_t *body, json_t **answer);
enum th_exit th_client_get(struct th_client *client, struct th_api_path route, json_t **answer);
/* Like th_client_get, but what does not exist is a success with a NULL answer. */
enum th_exit th_client_find(struct th_client *client, struct th_api_path route, json_t **answer);

/* An answer that goes on until one side ends it. */
struct th_response_stream {
    /* Called once the daemon has accepted the request. */
    void (*start)(struct th_response_stream *stream);
    /* Returns the length of the first record in `data`, or 0 if that is not whole yet. */
    size_t (*take)(struct th_response_stream *stream, const char *data, size_t len);
    double duration;     /* seconds; 0: no limit */
    bool done;           /* a callback sets this to stop */
    enum th_exit status; /* a callback that fails also sets this */
    bool closed;         /* set if it was the daemon that ended it, in an orderly way */
};

/* Also stops on th_interrupted(). */
enum th_exit th_client_follow(struct th_client *client, struct th_api_path route,
                              struct th_response_stream *stream);
