"""Chromium publishes and watches through the relay, with the page that the relay serves."""
import random
import re
import signal
import struct
import time

import pytest

from chromium import Chromium
from harness import ROOT, wait_until
from harness.process import BUILD
from harness.webrtc import Client, counters, wait_for_counters, wait_until_empty
from studio import FPS, Panel, Studio

CRYPTEX = ["--enable-experimental-web-platform-features",
           "--enable-blink-features=RtcRtpHeaderEncryptionPolicy"]
on_each_driver = pytest.mark.parametrize("driver", ["af_xdp", "udp"])
on_each_driver_and_codec = pytest.mark.parametrize("driver, codec",
                                                   [("af_xdp", "vp8"), ("udp", "h264")])


def wait_for_bitrate(publisher, bits_per_second):
    """Of the video that is really sent, without padding or repair, over two seconds or more."""
    samples = []

    def reached():
        video = publisher.stats()["video"]
        now, sent = video["timestamp"] / 1000, video["bytesSent"] - video["retransmittedBytesSent"]
        samples.append((now, sent))
        time.sleep(0.2)
        return any(8 * (sent - before) / (now - then) > bits_per_second
                   for then, before in samples if now - then >= 2)

    wait_until(reached, lambda: f"the bitrate to climb: {publisher.stats()}", timeout=60)


@on_each_driver
def test_one_publisher_and_two_viewers(lab, driver):
    studio = Studio(lab, driver)
    early, late = studio.viewer(), studio.viewer()
    publisher = studio.publisher()
    early.click().play(2)
    late.click()

    wait_for_bitrate(publisher, 1_000_000)
    for viewer in late, early:
        viewer.wait_until_played(10)
        stats = viewer.stats()
        assert (stats["video"]["codec"], stats["audio"]["codec"]) == ("video/VP8", "audio/opus")
        assert stats["audio"]["totalAudioEnergy"] > 0
        # The browser links a stream to its sender's report, which lip sync needs.
        assert "remoteId" in stats["video"] and "remoteId" in stats["audio"]
    assert not {"auth", "bad_rtcp", "bad_rtx", "bad_extension"} & set(studio.relay.drops())

    late.click()
    wait_until(lambda: counters(studio.relay)["sessions"] == 2, "the viewer's session to end")
    publisher.window.close()
    early.wait_for_message("The relay ended the session")
    wait_until_empty(studio.relay)


def test_a_late_viewers_arrival_brings_it_a_keyframe(lab):
    studio = Studio(lab, "udp")
    viewer = studio.viewer()
    publisher = studio.publisher(svc="L1T1")
    publisher.wait_for("video", "framesSent", FPS)
    # The viewer cannot ask for itself, and Chromium's next periodic keyframe is minutes away.
    studio.drop_rtcp_to_the_relay()
    before = publisher.stats()["video"]
    assert before["pliCount"] == studio.relay.stats()["keyframe_requests"] == 0

    viewer.click().wait_for("video", "framesDecoded", 1)
    decoded = viewer.count("video", "keyFramesDecoded")
    publisher.wait_for("video", "pliCount", 1)
    publisher.wait_for("video", "keyFramesEncoded", before["keyFramesEncoded"] + decoded)
    assert decoded >= 1 and studio.relay.stats()["keyframe_requests"] == 1
    viewer.play(0.5)


def test_a_viewer_plays_although_its_first_section_and_data_channel_are_left_out(lab):
    studio = Studio(lab, "udp")
    viewer = studio.viewer().spoil("offer", r"(m=audio[^]*?)a=recvonly", "$1a=inactive")
    viewer.window.run("""
        const {prototype} = RTCPeerConnection, offer = prototype.setLocalDescription;
        prototype.setLocalDescription = function () {
            this.createDataChannel("chat");
            return offer.call(this);
        };""")
    studio.publisher()
    viewer.click().wait_for("video", "framesDecoded", 5)
    answer = viewer.run("return panel.session.connection.remoteDescription.sdp")
    assert "m=application 0 " in answer and viewer.count("audio", "packetsReceived") == 0


@on_each_driver_and_codec
def test_video_goes_on_under_three_percent_loss(lab, driver, codec):
    studio = Studio(lab, driver)
    studio.drop_packets("numgen random mod 100 < 3")
    publisher = studio.publisher(codec)
    viewer = studio.viewer().click()
    viewer.play(5)
    studio.relay.wait_for(nacks_sent=5, rtx_recovered=5, retransmitted=5)
    publisher.wait_for("video", "retransmittedPacketsSent", 5)
    viewer.wait_for("video", "retransmittedPacketsReceived", 5)
    viewer.play(1)
    video = viewer.stats()["video"]
    assert video["codec"].lower() == f"video/{codec}"
    # Repair keeps the picture going, not a new key frame after each loss.
    assert video["keyFramesDecoded"] < video["framesDecoded"] / 10


@on_each_driver_and_codec
def test_only_a_viewer_with_the_frame_key_decodes(lab, driver, codec):
    studio = Studio(lab, driver)
    link = studio.publisher(codec, encrypt=True).invitation
    key = re.search("#.*key=([0-9a-f]{32})", link)[1]
    assert "publish=" not in link
    keyed, keyless, wrong = (studio.viewer(url).click()
                             for url in (link, studio.link("watch"), link.replace(key, "0")))
    keyed.play(2)
    assert keyed.stats()["video"]["codec"].lower() == f"video/{codec}"
    assert keyed.count("audio", "totalAudioEnergy") > 0
    for viewer in keyless, wrong:
        viewer.wait_for_message("does not decode")
        assert viewer.count("video", "packetsReceived") > 0
        assert viewer.count("video", "framesDecoded") == 0
        assert viewer.count("audio", "totalAudioEnergy") == 0


@on_each_driver
def test_wrong_credentials_get_no_media_and_abandoned_sessions_end(lab, driver):
    studio = Studio(lab, driver, consent_timeout=8)
    relay = studio.relay
    studio.publisher()

    stranger = studio.viewer(studio.link(watch="0" * 64)).click()
    stranger.wait_for_message("Refused: the bearer token")
    impostor = studio.viewer().spoil("offer", r"(sha-256 )\S{11}", "$100:00:00:00").click()
    impostor.wait_for_message("The connection failed")
    wait_for_counters(relay, handshakes_failed=1)
    assert "does not have the offer's fingerprint" in relay.log
    guesser = studio.viewer().spoil("answer", r"ice-pwd:\S+", "ice-pwd:" + "0" * 32).click()
    wait_for_counters(relay, stun_auth=3)
    assert not any(stream.get("packetsReceived") for stream in guesser.stats().values())
    peers = relay.api.get("/v1/rooms/room")["peers"]
    assert [peer["state"]["tx_packets"] for name, peer in peers.items() if name != "camera"] == [0]
    assert counters(relay)["handshakes"] == 1

    studio.viewer().click().play(0.5)
    studio.drop_packets("")
    wait_until_empty(relay)
    assert "peer camera: the session ended: consent expired" in relay.log


def flood(studio, bursts):
    """Forged checks for a real session, ClientHellos and junk, in bursts beyond the rate limit."""
    client = Client(studio.relay, "watch")
    assert client.post().status == 201
    junk = random.Random(1).randbytes(80)
    datagrams = [client.check_message(password="w" * 32), client.flight(),
                 struct.pack("!HHI", 1, 68, 0x2112a442) + junk]
    burst = datagrams * 200
    for _ in range(bursts):
        taken = studio.relay.stats()["rx_packets"]
        for datagram in burst:
            client.transmit(datagram)
        # A worker that has lost its CPU to the browser would let the port's queue overflow.
        studio.relay.wait_for(rx_packets=taken + len(burst))


@on_each_driver
def test_a_flood_of_stun_and_dtls_does_not_disturb_a_cryptex_call(lab, driver):
    studio = Studio(lab, driver, CRYPTEX)
    studio.publisher()
    viewer = studio.viewer().click()
    viewer.play(1)
    assert {peer["cryptex"] for peer in studio.relay.api.get("/v1/rooms/room")["peers"].values()
            } == {"on"}
    before = viewer.stats()
    flood(studio, 100)
    viewer.play(1)
    after = viewer.stats()
    wait_for_counters(studio.relay, stun_auth=100, unchecked_address=100, bad_stun=100)
    assert studio.relay.drops()["control_busy"] > 0
    for kind in "audio", "video":
        assert after[kind]["packetsLost"] <= before[kind]["packetsLost"]
    studio.viewer().click().play(0.5)


def test_the_demos_link_works(lab):
    host = lab.network.host()
    demo = lab.spawn("/usr/bin/python3", "-B", ROOT / "devtools/demo_browser.py", BUILD, host=host)
    link = wait_until(lambda: re.search(r"(http://\S+)\n", demo.log), "the link")[1]
    window = Chromium(lab, host).open(link)
    window.run("document.getElementById('encrypt').click()")
    Panel(window, "publish").click().wait_for("video", "framesSent", 1)
    Panel(window, "watch").click().wait_for_message("VP8")
    assert demo.stop(signal.SIGINT) == 0 and "peer camera connected" in demo.log
