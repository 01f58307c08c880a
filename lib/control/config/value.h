/*
 * Reads typed values out of JSON, and reports a fault with its place. Only the first fault is kept.
 * After it every value reads as absent, so a caller checks once, at the end. A null reads as absent
 * too. No message repeats a value, since any of them may be a misplaced key.
 */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

#include "control/error.h"
#include "net/address.h"

/* A list of names for th_value_object and th_value_choice. */
#define TH_NAMES(...) ((const char *const[]){__VA_ARGS__, NULL})

struct th_check {
    struct th_error *error;
    int result; /* 0, or the negative errno of the first fault */
};

/* A value borrows its JSON and its parent, which must outlive it. */
struct th_value {
    const json_t *json; /* NULL if absent */
    struct th_check *check;
    const struct th_value *parent;
    const char *key; /* NULL for the root and for an item of a list */
    size_t index;
};

struct th_value th_value_root(struct th_check *check, const json_t *json);
struct th_value th_value_member(const struct th_value *object, const char *key);
/* As th_value_member, but its absence is a fault. */
struct th_value th_value_required(const struct th_value *object, const char *key);
/* An empty item is a fault. */
struct th_value th_value_item(const struct th_value *list, size_t index);

static inline bool th_value_present(struct th_value value)
{
    return value.json && value.check->result == 0;
}

/* These record a fault at `value`, unless there is one already. */
void th_value_fail(struct th_value value, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void th_value_over_limit(struct th_value value, size_t limit);
void th_value_no_memory(struct th_value value);

/* True if it is an object with no key outside `keys`. NULL allows any key. */
bool th_value_object(struct th_value value, const char *const *keys);
/* The length of a list; 0 if it is absent or at fault. */
size_t th_value_list(struct th_value value, size_t limit);

/* Each returns `fallback` (or NULL, or false) if the value is absent or at fault. */
uint32_t th_value_number(struct th_value value, uint32_t min, uint32_t max, uint32_t fallback);
bool th_value_bool(struct th_value value, bool fallback);
const char *th_value_text(struct th_value value, size_t max_len);
/* The index of the text in `choices`, in either case. */
int th_value_choice(struct th_value value, const char *const *choices, int fallback);
/* An IP address with a port from 1 up. */
bool th_value_address(struct th_value value, struct th_address *address);

/* The key of `member`, read as a number. */
uint32_t th_value_key_number(struct th_value member, uint32_t min, uint32_t max);

/* Decimal without leading zeros, or hex after 0x. Returns 0 or -EINVAL. */
int th_number_parse(uint32_t *number, const char *text);
