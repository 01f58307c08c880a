/* The reason why a request or a configuration was refused. */
#pragma once

struct th_error {
    int status;       /* for HTTP: 400, 404, 409, 413, or 503 and 507 for the relay's own faults */
    const char *code; /* static, such as "invalid", "not_found", "key_reused" */
    char field[160];  /* a path within the object, such as "subscribe[0].ssrc"; may be empty */
    char message[400];
};

/* Fills in `error` and returns -EINVAL, for `return th_fail(...)`. `field` may be NULL. */
int th_fail(struct th_error *error, int status, const char *code, const char *field,
            const char *format, ...) __attribute__((format(printf, 5, 6)));

/* Fills in `error` for an allocation that failed, and returns -ENOMEM. */
int th_fail_no_memory(struct th_error *error);
