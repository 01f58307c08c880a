"""GStreamer's webrtcbin and aiortc publish to each other and watch each other through the relay."""
import time

import pytest

from harness.real_client import RealClient
from harness.webrtc import counters, start

# aiortc checks consent every 4 to 6 s, and GStreamer 1.22 never does. As a viewer, GStreamer sends
# nothing but reports.
CONSENT_TIMEOUT = 8


# aiortc 1.4 makes a keyframe on request only in VP8.
@pytest.mark.parametrize("sender, receiver, codec",
                         [("gstreamer", "aiortc", "H264"), ("aiortc", "gstreamer", "VP8")])
def test_frames_are_decoded_past_the_consent_timeout(lab, sender, receiver, codec):
    relay = start(lab, {"consent_timeout": CONSENT_TIMEOUT})
    publisher = RealClient(relay, sender, "publish", codec)
    viewer = RealClient(relay, receiver, "watch", codec)
    publisher.connect()
    viewer.connect()
    past_the_timeout = time.monotonic() + 1.5 * CONSENT_TIMEOUT
    while time.monotonic() < past_the_timeout:
        viewer.play(5)
    viewer.play(15)
    assert counters(relay)["sessions"] == 2 and "ended" not in relay.log
    assert not {"auth", "bad_rtcp", "bad_rtx", "bad_extension"} & set(relay.drops())


def test_clients_go_on_without_the_sections_that_are_left_out(lab):
    """All of them ask for a data channel, and two of the viewers cannot decode the video.

    The publisher's SSRCs must be learned.
    """
    relay = start(lab)
    publisher = RealClient(relay, "gstreamer", "publish", "H264", "data")
    viewer = RealClient(relay, "gstreamer", "watch", "H264", "data")
    listeners = [RealClient(relay, stack, "watch", "VP8", "data")
                 for stack in ("aiortc", "gstreamer")]
    for client in publisher, viewer, *listeners:
        assert "m=application" in client.connect(without="ssrc").offer
    viewer.play(10)
    for listener in listeners:
        listener.play(10, kinds=["audio"])
        assert listener.decoded("video") == 0
