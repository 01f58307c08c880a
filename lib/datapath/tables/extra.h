/* The state of a subscription that has options or a selector, which most do not. */
#pragma once

#include "datapath/tables/mark.h"
#include "datapath/tables/settings.h"
#include "rtp/fec.h"

/* The legs of a merged group share one. */
struct th_leg_extra {
    const struct th_subscription_options *options;
    struct th_mark *rtx_mark;
    struct th_mark *fec_mark;
    struct th_fec_encoder *fec;
    struct th_selector *selector;
    bool fits_template; /* no option gives its packets a header of their own */
};
