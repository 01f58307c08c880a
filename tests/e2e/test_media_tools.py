"""Real video, from and to unmodified ffmpeg and GStreamer, must decode to the source's frames."""
import hashlib
import itertools
import subprocess

import pytest

from harness import (CM_32, CM_80, GCM_128, GCM_256, Endpoint, Rtp, encode_key, keygen, new_key,
                     peer_path, wait_until)
from harness.scripted_relay import EXTENSIONS, Vp8

FRAMES = 50
FRAME_BYTES = 320 * 240 * 3 // 2
FFMPEG = "ffmpeg", "-nostdin", "-loglevel", "warning"
TO_RAW = "-fps_mode", "passthrough", "-f", "rawvideo", "-pix_fmt", "yuv420p"
GST_CIPHERS = {GCM_128: "aes-128-gcm", GCM_256: "aes-256-gcm"}


def frame_hashes(raw):
    return [hashlib.sha256(raw[at:at + FRAME_BYTES]).hexdigest()
            for at in range(0, len(raw), FRAME_BYTES)]


class Video:
    def __init__(self, directory):
        self.path = directory / "source.ivf"
        subprocess.run([*FFMPEG, "-f", "lavfi", "-i", "testsrc2=size=320x240:rate=50",
                        "-frames:v", str(FRAMES), "-c:v", "libvpx", "-deadline", "realtime",
                        "-b:v", "2M", self.path], check=True)
        raw = subprocess.check_output([*FFMPEG, "-i", self.path, *TO_RAW, "-"])
        self.hashes = frame_hashes(raw)
        assert len(set(self.hashes)) == FRAMES

    def assert_decoded(self, path):
        wait_until(lambda: path.exists() and path.stat().st_size >= FRAMES * FRAME_BYTES,
                   "all frames to be decoded")
        assert frame_hashes(path.read_bytes()) == self.hashes


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    return Video(tmp_path_factory.mktemp("video"))


def ffmpeg_send(lab, video, url, *options):
    """Its first SEQ is just before a rollover."""
    lab.network.hub.run(*FFMPEG, "-re", "-i", video.path, "-c", "copy", "-f", "rtp",
                        "-payload_type", 96, "-ssrc", 1111, "-seq", 65500, *options, url)


def ffmpeg_receive(lab, ip, port, crypto=None):
    """Returns the file that it decodes into."""
    directory = lab.new_directory("ffmpeg")
    lines = ["v=0", f"o=- 0 0 IN IP4 {ip}", "s=-", f"c=IN IP4 {ip}", "t=0 0",
             f"m=video {port} RTP/{'SAVP' if crypto else 'AVP'} 96", "a=rtpmap:96 VP8/90000",
             *([f"a=crypto:1 {crypto}"] if crypto else [])]
    (directory / "in.sdp").write_text("\n".join(lines) + "\n")
    lab.spawn(*FFMPEG, "-protocol_whitelist", "file,udp,rtp", "-threads", 1, "-probesize", 32,
              "-buffer_size", 1 << 21, "-i", directory / "in.sdp", "-frames:v", FRAMES,
              "-threads", 1, *TO_RAW, directory / "out.yuv")
    lab.network.hub.wait_for_udp_port(port)
    return directory / "out.yuv"


def join_tool(relay, name, suite, **spec):
    """Returns the tool's port, and its key in the direction that `spec` uses."""
    port, rx_key, tx_key = relay.lab.free_port(), new_key(suite), new_key(suite)
    relay.api.put(peer_path("room", name), {
        "address": f"{relay.lab.network.hub.ips[4]}:{port}", "suite": suite,
        "rx_key": encode_key(rx_key), "tx_key": encode_key(tx_key), **spec})
    return port, rx_key if "publish" in spec else tx_key


@pytest.mark.parametrize("driver", ["udp", "af_xdp"])
def test_ffmpeg_through_endpoint_relay_and_endpoint(lab, video, driver):
    relay = lab.relay(driver=driver)
    keys = keygen(lab, "alice=1111", "bob")
    source, sink = lab.free_port(), lab.free_port()
    alice = Endpoint(relay, keys, "alice").start("send", "--from", f"127.0.0.1:{source}")
    bob = Endpoint(relay, keys, "bob", subscribe="all").start("receive", "--to",
                                                              f"127.0.0.1:{sink}")
    decoded = ffmpeg_receive(lab, "127.0.0.1", sink)
    ffmpeg_send(lab, video, f"rtp://127.0.0.1:{source}?pkt_size=1200&rtcpport={source}")
    video.assert_decoded(decoded)

    sent, received = alice.stop(), bob.stop()
    assert sent["sent_rtp"] == received["delivered_rtp"] > FRAMES
    assert sent["drops"] == received["drops"] == relay.drops() == {}


def test_ffmpeg_decodes_the_temporal_layers_that_the_relay_leaves(lab, relay):
    """ffmpeg gives up at a gap in VP8's picture ids, so the endpoint has to close them."""
    keys = keygen(lab, "--adaptive", "alice=1111", "bob")
    source, sink = lab.free_port(), lab.free_port()
    options = *EXTENSIONS, "--codec", "96=vp8"
    Endpoint(relay, keys, "alice").start("send", "--from", f"127.0.0.1:{source}", *options)
    Endpoint(relay, keys, "bob", adaptive=None,
             subscribe=[{"ssrc": 1111, "max_temporal_layer": 1}]).start(
        "receive", "--to", f"127.0.0.1:{sink}", "--layers", 1111, *options)
    film = lab.directory / "layered.ivf"
    subprocess.run([*FFMPEG, "-f", "lavfi", "-i", "testsrc2=size=320x240", "-frames:v",
                    str(2 * FRAMES), "-c:v", "libvpx", "-deadline", "realtime", "-b:v", "300k",
                    "-error-resilient", "default", "-ts-parameters",
                    "ts_number_layers=3:ts_target_bitrate=100,200,300:ts_layering_mode=3", film],
                   check=True)
    decoded = ffmpeg_receive(lab, "127.0.0.1", sink)
    # ffmpeg's own packets do not name their temporal layer.
    data, seqs = film.read_bytes()[32:], itertools.count()
    with lab.network.hub.socket("127.0.0.1") as program:
        for n in range(2 * FRAMES):
            size = int.from_bytes(data[:4], "little")
            frame, data = data[12:][:size], data[12 + size:]
            for at in range(0, size, 1100):
                payload = Vp8(n, n // 4, (0, 2, 1, 2)[n % 4], at == 0, frame[at:][:1100])
                program.sendto(bytes(Rtp(1111, next(seqs), bytes(payload), timestamp=3600 * n,
                                         marker=at + 1100 >= size)), ("127.0.0.1", source))
    wait_until(lambda: decoded.exists() and decoded.stat().st_size >= FRAMES * FRAME_BYTES,
               "the lower layers to be decoded")
    whole = subprocess.check_output([*FFMPEG, "-i", film, *TO_RAW, "-"])
    assert frame_hashes(decoded.read_bytes()) == frame_hashes(whole)[::2]


def test_ffmpeg_on_aes_cm_to_gstreamer_on_gcm(lab, relay, video):
    source, send_key = join_tool(relay, "ffmpeg", CM_80, publish=[{"ssrc": 1111}])
    sink, receive_key = join_tool(relay, "gstreamer", GCM_128, subscribe="all")
    decoded, cipher = lab.directory / "out.yuv", GST_CIPHERS[GCM_128]
    lab.spawn("gst-launch-1.0", *f"""-q udpsrc port={sink} buffer-size={1 << 21}
        ! application/x-srtp,media=video,encoding-name=VP8,clock-rate=90000,payload=96,\
ssrc=(uint)1111,roc=(uint)0,srtp-key=(buffer){receive_key.hex()},srtp-cipher={cipher},\
srtp-auth=(string)null,srtcp-cipher={cipher},srtcp-auth=(string)null
        ! srtpdec ! rtpvp8depay ! vp8dec ! filesink buffer-mode=unbuffered location={decoded}
        """.split())
    lab.network.hub.wait_for_udp_port(sink)
    ffmpeg_send(lab, video, f"srtp://{relay.listen}?pkt_size=1200&localrtpport={source}",
                "-rtpflags", "skip_rtcp", "-srtp_out_suite", CM_80,
                "-srtp_out_params", encode_key(send_key))
    video.assert_decoded(decoded)
    assert relay.drops() == {}


def test_gstreamer_on_gcm_to_ffmpeg_on_aes_cm(lab, relay, video):
    source, send_key = join_tool(relay, "gstreamer", GCM_256, publish=[{"ssrc": 1111}])
    sink, receive_key = join_tool(relay, "ffmpeg", CM_32, subscribe="all")
    decoded = ffmpeg_receive(lab, lab.network.hub.ips[4], sink,
                             f"{CM_32} inline:{encode_key(receive_key)}")
    cipher = GST_CIPHERS[GCM_256]
    lab.network.hub.run("gst-launch-1.0", *f"""-q filesrc location={video.path} ! ivfparse
        ! rtpvp8pay ssrc=1111 pt=96 mtu=1200 seqnum-offset=65500
        ! srtpenc key={send_key.hex()} rtp-cipher={cipher} rtp-auth=null rtcp-cipher={cipher}
          rtcp-auth=null
        ! udpsink host={relay.host.ips[4]} port={relay.port} bind-port={source}
        """.split())
    video.assert_decoded(decoded)
    assert relay.drops() == {}
