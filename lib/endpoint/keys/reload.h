/*
 * Reading the key file again. Every check that can refuse the new keys runs before any key changes.
 */
#pragma once

#include "endpoint/keys/sessions.h"

/*
 * Returns 0, or -ECANCELED if the keys were refused and nothing has changed. Any other negative
 * errno means half a change, which could part marks from their keys, so nothing more may be sent.
 * No open mark may have values reserved.
 */
int th_sessions_reload(struct th_sessions *sessions);
