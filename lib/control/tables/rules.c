#include "control/tables/rules.h"

bool th_can_reach(const struct th_local *local, const struct th_address *address)
{
    return !th_address_is_set(address) ||
           th_address_is_set(&local->address[th_address_family(address)]);
}

bool th_may_roam(const struct th_peer_spec *spec, const struct th_address *address)
{
    return spec->roaming || !th_address_is_set(address);
}

bool th_can_change_suite(enum th_suite from, enum th_suite to)
{
    return th_suite_is_double(from) == th_suite_is_double(to);
}

static struct th_route_need *add_need(struct th_route_needs *needs, enum th_route_kind kind,
                                      const struct th_address *address, uint32_t ssrc,
                                      bool takes_rtp)
{
    struct th_route_need *need = &needs->items[needs->count++];
    *need = (struct th_route_need){
        .kind = kind, .key = th_route_key(kind, address, ssrc), .takes_rtp = takes_rtp};
    return need;
}

struct th_route_needs th_routes_for_ssrc(const struct th_peer_spec *spec,
                                         const struct th_address *address, uint32_t ssrc,
                                         bool is_probe)
{
    struct th_route_needs needs = {0};
    bool learns = spec->learn_ssrcs != 0;
    if (th_address_is_set(address))
        add_need(&needs, TH_ROUTE_EXACT, address, ssrc, learns)->required = !is_probe;
    if (th_may_roam(spec, address) && !is_probe)
        add_need(&needs, TH_ROUTE_SSRC, NULL, ssrc, learns)->required = true;
    return needs;
}

struct th_route_needs th_routes_for_undeclared(const struct th_peer_spec *spec,
                                               const struct th_address *address)
{
    struct th_route_needs needs = {0};
    /* These two are optional: beyond the first few peers at an address, RTCP needs a known SSRC. */
    if (th_address_is_set(address))
        add_need(&needs, TH_ROUTE_ADDRESS, address, 0, true);
    if (th_address_is_set(address) && spec->rtcp_port && spec->rtcp_port != address->port) {
        struct th_address rtcp_address = *address;
        rtcp_address.port = spec->rtcp_port;
        add_need(&needs, TH_ROUTE_ADDRESS, &rtcp_address, 0, false);
    }
    /* A peer that learns its SSRCs may bring the next one before its address is known. */
    bool anonymous = th_may_roam(spec, address) && !spec->stream_count && !spec->has_rtcp_ssrc;
    bool learns = spec->learn_ssrcs != 0;
    if (anonymous || (learns && !th_address_is_set(address)))
        add_need(&needs, TH_ROUTE_ANY, NULL, 0, learns)->required = anonymous;
    return needs;
}

const struct th_subscription_spec *th_listed_for(const struct th_peer_spec *subscriber,
                                                 const struct th_stream_spec *stream)
{
    const struct th_subscription_spec *merged =
        stream->simulcast.mergeable
            ? th_peer_spec_subscription(subscriber, stream->simulcast.merged_ssrc)
            : NULL;
    return merged ?: th_peer_spec_subscription(subscriber, stream->ssrc);
}

bool th_is_probed_on_ssrc_0(const struct th_peer_spec *spec)
{
    for (uint32_t i = 0; spec->adaptive && i < spec->subscription_count; i++) {
        const struct th_subscription_spec *listed = &spec->subscriptions[i];
        const struct th_subscription_options *options = listed->options;
        if ((listed->ssrc == 0 && !listed->excluded) ||
            (options && ((options->rtx.present && options->rtx.ssrc == 0) ||
                         (options->fec.present && options->fec.ssrc == 0))))
            return false;
    }
    return spec->adaptive;
}

enum th_delivery th_delivery_of(const struct th_peer_spec *subscriber,
                                const struct th_subscription_spec *listed, uint32_t ssrc,
                                bool stream_is_double, bool is_own)
{
    if (listed ? listed->excluded : !subscriber->subscribe_all)
        return TH_DELIVERY_NONE;
    /* `subscribe: all` passes over the streams that it would be a conflict to list. */
    if (!listed && ssrc == 0 && subscriber->adaptive)
        return TH_DELIVERY_NONE;
    if (is_own)
        return listed ? TH_DELIVERY_OWN_STREAM : TH_DELIVERY_NONE;
    if (stream_is_double != th_suite_is_double(subscriber->suite))
        return listed ? TH_DELIVERY_SUITE_MISMATCH : TH_DELIVERY_NONE;
    return TH_DELIVERY_SENT;
}
