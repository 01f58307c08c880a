"""Three layers go through `twinhop endpoint` under a double suite, to viewers on slow links."""
import time

import pytest

from endpoints import CODEC, Call
from harness import GCM_128, Endpoint, keygen, wait_until
from harness.scripted_relay import DEPENDENCY_ID
from studio import Studio

DEPENDENCY_URI = ("https://aomediacodec.github.io/av1-rtp-spec/"
                  "#dependency-descriptor-rtp-header-extension")
FFMPEG = "ffmpeg", "-nostdin", "-loglevel", "warning"
FILM = 320, 240, 30
LOW, MIDDLE, HIGH = 80, 160, 320  # the layers' widths
KBPS = 150, 500, 1500
SETTLING_S, MEASURED_S = 8, 15
# Chromium gives each layer below the top three quarters of its limit.
SET_RATES = """
    panel.video.srcObject = null;
    const sender = panel.session.connection.getSenders().find(s => s.track.kind === "video");
    const parameters = {...sender.getParameters(), degradationPreference: "maintain-resolution"};
    parameters.encodings.slice(0, 2).forEach(layer => layer.maxBitrate *= 4 / 3);
    await sender.setParameters(parameters);"""


def assert_smooth(figures):
    assert figures.fps >= 20 and figures.freeze_s <= 1


def test_chromium_through_endpoints(lab):
    """A browser cannot seal twice, so a peer that gets every layer bridges it to a second room."""
    studio = Studio(lab, "udp", film=FILM)
    publisher = studio.publisher()
    publisher.run(SET_RATES)

    def layers():
        return [row for row in publisher.streams() if row["kind"] == "video"]

    wait_until(lambda: layers()[-1].get("targetBitrate", 0) > 1_400_000 or time.sleep(0.1),
               "the top layer's full rate", timeout=30)
    ssrcs = [row["ssrc"] for row in layers()]
    requests = f"127.0.0.1:{lab.free_port()}"
    call = Call(studio.relay, ssrcs, "--rtcp-to", requests)
    Endpoint(studio.relay, keygen(lab, "--suite", GCM_128, "bridge"), "bridge", relay=True,
             subscribe=[{"ssrc": ssrc} for ssrc in ssrcs],
             extensions={str(DEPENDENCY_ID): DEPENDENCY_URI}).start(
        "receive", "--to", call.input, "--from", requests, "--nack")
    *_, unshaped = [call.viewer(kbps) for kbps in (400, 1200, None)]
    unshaped.wait_for_width(HIGH)
    time.sleep(SETTLING_S)

    before = layers()
    slow, middling, fast = call.measure(MEASURED_S)
    rates = [8 * (new["bytesSent"] - old["bytesSent"]) // (new["timestamp"] - old["timestamp"])
             for old, new in zip(before, layers())]
    print(f"layers of {rates} kbit/s")
    call.finish()
    assert rates == pytest.approx(KBPS, rel=0.2)
    for figures in slow, middling, fast:
        assert_smooth(figures)
    assert (set(slow.widths), set(middling.widths), set(fast.widths)) == ({LOW}, {MIDDLE}, {HIGH})


def test_ffmpeg_through_endpoints_on_a_link_that_narrows(lab):
    """ffmpeg writes no header extension, so the relay goes by the endpoint's frame marking."""
    call = Call(lab.relay(), [1111, 1112, 1113], *CODEC)
    viewer = call.viewer(4000)
    url = f"rtp://{call.input}?pkt_size=1200&rtcpport={call.input.split(':')[1]}"
    for ssrc, width, kbps in zip((1111, 1112, 1113), (LOW, MIDDLE, HIGH), KBPS):
        film = lab.directory / f"{ssrc}.ivf"
        lab.network.hub.run(*FFMPEG, *f"""-f lavfi -t 4
            -i testsrc2=size={width}x{width * 3 // 4}:rate=30,noise=alls=20:allf=t
            -c:v libvpx -deadline realtime -g 30 -b:v {kbps}k -minrate {kbps}k -maxrate {kbps}k
            -bufsize {kbps // 2}k {film}""".split())
        lab.spawn(*FFMPEG, "-re", "-stream_loop", 15, "-i", film, "-c", "copy", "-f", "rtp",
                  "-payload_type", 96, "-ssrc", ssrc, url)
    viewer.wait_for_width(HIGH)
    viewer.link.set_rate(400)
    viewer.kbps = 400
    viewer.wait_for_width(LOW)
    time.sleep(3)

    figures, = call.measure(5)
    call.finish()
    assert_smooth(figures)
    assert set(figures.widths) == {LOW}
