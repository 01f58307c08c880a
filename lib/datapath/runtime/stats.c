#include "datapath/runtime/stats.h"

const struct th_stat_info th_drop_info[TH_DROP_COUNT] = {
#define X(constant, name, stage, meaning) {name, meaning, TH_STAGE_##stage},
    TH_DROPS(X)
#undef X
};

const struct th_stat_info th_counter_info[TH_COUNTER_COUNT] = {
#define X(constant, text, explanation) {.name = (text), .meaning = (explanation)},
    TH_COUNTERS(X)
#undef X
};

enum th_drop th_drop_for(enum th_status status)
{
    switch (status) {
    case TH_OK:
        return TH_ACCEPTED;
    case TH_AUTH:
        return TH_DROP_AUTH;
    case TH_REPLAY:
        return TH_DROP_REPLAY;
    case TH_TOO_OLD:
        return TH_DROP_TOO_OLD;
    case TH_BAD_EXTENSION:
        return TH_DROP_BAD_EXTENSION;
    case TH_BAD_EKT:
        return TH_DROP_BAD_EKT;
    case TH_CRYPTEX_REQUIRED:
        return TH_DROP_CRYPTEX_REQUIRED;
    case TH_CRYPTEX_OFF:
        return TH_DROP_CRYPTEX_OFF;
    case TH_UNENCRYPTED_RTCP:
        return TH_DROP_UNENCRYPTED_RTCP;
    case TH_KEY_EXHAUSTED:
        return TH_DROP_RX_KEY_EXHAUSTED;
    default:
        return TH_DROP_MALFORMED;
    }
}
