/* IP addresses with a UDP port. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define TH_MAC_LEN 6
#define TH_ADDRESS_TEXT_SIZE 56

enum th_family {
    TH_IPV4,
    TH_IPV6,
    TH_FAMILIES,
};

/* It has no padding, so it can be compared and hashed as bytes. All zeros means "none". */
struct th_address {
    uint8_t ip[16]; /* IPv4 as ::ffff:a.b.c.d */
    uint16_t port;  /* host order */
};

static inline enum th_family th_address_family(const struct th_address *address)
{
    static const uint8_t mapped[12] = {[10] = 0xff, [11] = 0xff};
    return memcmp(address->ip, mapped, sizeof(mapped)) == 0 ? TH_IPV4 : TH_IPV6;
}

static inline bool th_address_equal(const struct th_address *a, const struct th_address *b)
{
    return memcmp(a, b, sizeof(*a)) == 0;
}

static inline bool th_address_is_set(const struct th_address *address)
{
    return !th_address_equal(address, &(struct th_address){0});
}

/* The length of an IP address on the wire. */
static inline size_t th_ip_len(enum th_family family)
{
    return family == TH_IPV4 ? 4 : 16;
}

/* The IP address as it goes on the wire. */
static inline const uint8_t *th_address_ip(const struct th_address *address)
{
    return address->ip + sizeof(address->ip) - th_ip_len(th_address_family(address));
}

/* Makes an address with port 0 from an IP address on the wire. */
static inline struct th_address th_address_of(enum th_family family, const void *ip)
{
    struct th_address address = {.ip = {[10] = 0xff, [11] = 0xff}};
    memcpy(address.ip + sizeof(address.ip) - th_ip_len(family), ip, th_ip_len(family));
    return address;
}

static inline bool th_address_same_ip(const struct th_address *a, const struct th_address *b)
{
    return memcmp(a->ip, b->ip, sizeof(a->ip)) == 0;
}

/* Says whether the address is 0.0.0.0 or ::, whatever its port. */
static inline bool th_address_is_any(const struct th_address *address)
{
    static const uint8_t zeros[16];
    return memcmp(th_address_ip(address), zeros, th_ip_len(th_address_family(address))) == 0;
}

/* "10.0.0.1:5004" or "[2001:db8::1]:5004". Returns 0 or -EINVAL. */
int th_address_parse(struct th_address *address, const char *text);
/* "10.0.0.1" or "2001:db8::1"; the port becomes 0. Returns 0 or -EINVAL. */
int th_address_parse_ip(struct th_address *address, const char *text);
/* Leaves out a port of 0. Returns `text`. */
const char *th_address_format(const struct th_address *address, char text[TH_ADDRESS_TEXT_SIZE]);
