#include "rtp/extension.h"
#include "srtp/privacy.h"

static bool is_two_byte(uint16_t profile)
{
    return (profile & 0xfff0) == TH_PROFILE_TWO_BYTE;
}

bool th_cryptex_can_carry(const uint8_t *rtp)
{
    if (!(rtp[0] & TH_RTP_EXTENSION))
        return true;
    uint16_t profile = th_load16(rtp + th_rtp_csrc_end(rtp));
    return profile == TH_PROFILE_ONE_BYTE || is_two_byte(profile);
}

void th_cryptex_add_block(uint8_t *rtp)
{
    rtp[0] |= TH_RTP_EXTENSION;
    th_store32(rtp + th_rtp_csrc_end(rtp), (uint32_t)TH_PROFILE_ONE_BYTE << 16);
}

/* RFC 9335 5: the application bits of the two-byte form have no place in the Cryptex profile. */
void th_cryptex_mark(uint8_t *rtp)
{
    if (!(rtp[0] & TH_RTP_EXTENSION))
        return;
    uint8_t *block = rtp + th_rtp_csrc_end(rtp);
    uint16_t profile = th_load16(block);
    if (profile == TH_PROFILE_ONE_BYTE)
        th_store16(block, TH_PROFILE_CRYPTEX_ONE_BYTE);
    else if (is_two_byte(profile))
        th_store16(block, TH_PROFILE_CRYPTEX_TWO_BYTE);
}

void th_cryptex_unmark(uint8_t *rtp)
{
    uint8_t *block = rtp + th_rtp_csrc_end(rtp);
    bool one_byte = th_load16(block) == TH_PROFILE_CRYPTEX_ONE_BYTE;
    th_store16(block, one_byte ? TH_PROFILE_ONE_BYTE : TH_PROFILE_TWO_BYTE);
}

void th_cryptex_gather(uint8_t *rtp)
{
    size_t end = th_rtp_csrc_end(rtp);
    if (end == TH_RTP_FIXED_LEN)
        return;
    uint32_t block_header = th_load32(rtp + end);
    memmove(rtp + TH_CRYPTEX_CLEAR_LEN, rtp + TH_RTP_FIXED_LEN, end - TH_RTP_FIXED_LEN);
    th_store32(rtp + TH_RTP_FIXED_LEN, block_header);
}

void th_cryptex_scatter(uint8_t *rtp)
{
    size_t end = th_rtp_csrc_end(rtp);
    if (end == TH_RTP_FIXED_LEN)
        return;
    uint32_t block_header = th_load32(rtp + TH_RTP_FIXED_LEN);
    memmove(rtp + TH_RTP_FIXED_LEN, rtp + TH_CRYPTEX_CLEAR_LEN, end - TH_RTP_FIXED_LEN);
    th_store32(rtp + end, block_header);
}
