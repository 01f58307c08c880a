/* The body of a PATCH on a WebRTC session. */
#include "control/webrtc/ice/trickle.h"

#include <string.h>

#include "fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
    json_t *ufrags = json_pack("[s]", "ufrg");
    struct th_error error;
    if (th_trickle_check((const char *)data, len, ufrags, &error))
        REQUIRE(error.status == 400 ||
                (error.status == 422 && memmem(data, len, "a=ice-ufrag:", strlen("a=ice-ufrag:"))));
    json_decref(ufrags);
    return 0;
}
