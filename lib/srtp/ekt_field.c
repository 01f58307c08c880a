#include "srtp/ekt_field.h"

#include "rtp/bytes.h"

#define LEGACY_TYPE 0x01
#define LENGTH_AND_TYPE 3

size_t th_ekt_field_len(const uint8_t *bytes, size_t len)
{
    if (len == 0)
        return 0;
    uint8_t type = bytes[len - 1];
    if (type == TH_EKT_SHORT)
        return 1;
    if (type == LEGACY_TYPE || len < LENGTH_AND_TYPE)
        return 0;
    size_t field_len = th_load16(bytes + len - LENGTH_AND_TYPE);
    bool valid = type == TH_EKT_FULL
                     ? field_len == TH_EKT_FULL_LEN_128 || field_len == TH_EKT_FULL_LEN_256
                     : field_len > LENGTH_AND_TYPE && field_len <= TH_EKT_FIELD_MAX;
    return valid && field_len <= len ? field_len : 0;
}
