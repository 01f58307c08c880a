/* The files of page/, which the daemon carries within itself. */
#pragma once

#include "control/http/router.h"

/* The context is the th_webrtc. */
th_handler_fn th_webrtc_get_page;
