"""GStreamer's webrtcbin as a publisher or a viewer. harness/real_client.py says how it is run."""
import collections
import json
import sys
import time

import gi

gi.require_versions({"Gst": "1.0", "GstSdp": "1.0", "GstWebRTC": "1.0"})

from gi.repository import Gst, GstSdp, GstWebRTC  # noqa: E402

# No STUN or TURN server is set, so it asks none.
WEBRTCBIN = "webrtcbin name=webrtc bundle-policy=max-bundle"
ENCODERS = {
    "VP8": "vp8enc deadline=1 keyframe-max-dist=100000 ! rtpvp8pay picture-id-mode=15-bit",
    "H264": "openh264enc gop-size=100000 ! rtph264pay config-interval=-1",
}
DECODERS = {"VP8": "rtpvp8depay request-keyframe=true ! vp8dec",
            "H264": "rtph264depay request-keyframe=true ! h264parse ! openh264dec",
            "OPUS": "rtpopusdepay ! opusdec"}


def wait_for(condition):
    while not condition():
        time.sleep(0.02)


def publisher(codec):
    pipeline = Gst.parse_launch(f"""{WEBRTCBIN}
        videotestsrc is-live=true pattern=ball ! video/x-raw,width=160,height=120,framerate=15/1
            ! {ENCODERS[codec]} ! application/x-rtp,payload=96 ! webrtc.
        audiotestsrc is-live=true ! opusenc ! rtpopuspay ! application/x-rtp,payload=97 ! webrtc.
    """)
    webrtc = pipeline.get_by_name("webrtc")
    for pad in webrtc.sinkpads:
        pad.props.transceiver.props.direction = GstWebRTC.WebRTCRTPTransceiverDirection.SENDONLY
    pipeline.set_state(Gst.State.PLAYING)
    # The offer has the codecs and the SSRCs only once the caps have come.
    wait_for(lambda: all(pad.get_current_caps() for pad in webrtc.sinkpads))
    return pipeline, webrtc


def viewer(codec, decoded):
    pipeline = Gst.Pipeline()
    webrtc = Gst.parse_launch(WEBRTCBIN)
    pipeline.add(webrtc)

    def decode(_, pad):
        caps = (pad.get_current_caps() or pad.query_caps()).get_structure(0)
        kind = caps.get_string("media")
        decoder = Gst.parse_bin_from_description(
            f"{DECODERS[caps.get_string('encoding-name')]}"
            " ! fakesink name=sink signal-handoffs=true async=false", True)
        decoder.get_by_name("sink").connect("handoff", lambda *_: decoded.update([kind]))
        pipeline.add(decoder)
        decoder.sync_state_with_parent()
        pad.link(decoder.get_static_pad("sink"))

    webrtc.connect("pad-added", decode)
    for caps in (f"media=video,encoding-name={codec},payload=103,clock-rate=90000",
                 "media=audio,encoding-name=OPUS,payload=111,clock-rate=48000"):
        webrtc.emit("add-transceiver", GstWebRTC.WebRTCRTPTransceiverDirection.RECVONLY,
                    Gst.Caps.from_string(f"application/x-rtp,{caps}"))
    pipeline.set_state(Gst.State.PLAYING)
    return pipeline, webrtc


def call(webrtc, signal, argument):
    """Returns the promise, which owns the reply."""
    promise = Gst.Promise.new()
    webrtc.emit(signal, argument, promise)
    promise.wait()
    reply = promise.get_reply()
    assert not (reply and reply.has_field("error")), reply.to_string()
    return promise


def main(role, codec, *extras):
    Gst.init(None)
    decoded = collections.Counter()
    pipeline, webrtc = publisher(codec) if role == "publish" else viewer(codec, decoded)
    # libnice would otherwise search the network for a router.
    ice = webrtc.props.ice_agent
    ice._ref()  # webrtcbin 1.22 leaves its own reference floating, and Python takes that one.
    ice.props.agent.props.upnp = False
    if "data" in extras:
        assert webrtc.emit("create-data-channel", "chat", None)

    promise = call(webrtc, "create-offer", None)
    reply = promise.get_reply()
    offer = reply.get_value("offer")
    call(webrtc, "set-local-description", offer)
    print(json.dumps({"offer": offer.sdp.as_text()}), flush=True)
    _, answer = GstSdp.SDPMessage.new_from_text(sys.stdin.read())
    call(webrtc, "set-remote-description",
         GstWebRTC.WebRTCSessionDescription.new(GstWebRTC.WebRTCSDPType.ANSWER, answer))
    bus = pipeline.get_bus()
    while not (error := bus.timed_pop_filtered(Gst.SECOND // 5, Gst.MessageType.ERROR)):
        print(json.dumps(decoded), flush=True)
    sys.exit(str(error.parse_error()))


main(*sys.argv[1:])
