"""Records this folder's streams anew, from a call between two connections of one Chromium page.

Usage, as root: PYTHONPATH=tests/e2e:tests/browser /usr/bin/python3 record.py [NAME]...
"""
import json
import re
import sys
from pathlib import Path

from chromium import Chromium
from harness.lab import Lab

# By name: the codec, the scalability mode, the width, and how many payload bytes to keep. Chromium
# leaves VP8's payload descriptor empty if it sends the Dependency Descriptor, so two go without.
STREAMS = {
    "vp8-L1T3-bare": ("VP8", "L1T3", 96, None),
    "vp8-L1T2-bare": ("VP8", "L1T2", 64, None),
    "vp8-L1T3": ("VP8", "L1T3", 160, 12),
    "vp9-L3T3": ("VP9", "L3T3", 960, 12),
    "vp9-L3T3_KEY": ("VP9", "L3T3_KEY", 960, 12),
    "av1-L3T3": ("AV1", "L3T3", 960, 4),
    "av1-L2T3_KEY": ("AV1", "L2T3_KEY", 640, 4),
    "av1-S2T3": ("AV1", "S2T3", 640, 4),
    "h264-L1T1": ("H264", "L1T1", 640, 40),
}
PICTURES = 48

CALL = r"""
const [codec, scalabilityMode, width, pictures, extensions] = SETTINGS;
// With this permission Chromium offers its host's addresses.
await navigator.mediaDevices.getUserMedia({audio: true});
const canvas = Object.assign(document.createElement("canvas"), {width, height: width * 9 / 16});
const pen = canvas.getContext("2d");
let tick = 0;
setInterval(() => {
  pen.fillStyle = "#246";
  pen.fillRect(0, 0, width, width);
  pen.fillStyle = "#fc0";
  pen.font = `${width / 8}px serif`;
  pen.fillText(tick, tick++ % 50 * width / 100, width / 3);
}, 100);
const from = new RTCPeerConnection({iceServers: [], encodedInsertableStreams: true});
const to = new RTCPeerConnection({iceServers: []});
from.onicecandidate = event => to.addIceCandidate(event.candidate);
to.onicecandidate = event => from.addIceCandidate(event.candidate);
const track = canvas.captureStream().getVideoTracks()[0];
const sending = from.addTransceiver(track, {direction: "sendonly",
                                            sendEncodings: [{scalabilityMode}]});
sending.setCodecPreferences(RTCRtpReceiver.getCapabilities("video").codecs.filter(
  each => each.mimeType === `video/${codec}`));
sending.setHeaderExtensionsToNegotiate(sending.getHeaderExtensionsToNegotiate().map(each =>
  ({...each, direction: each.uri.match(extensions) ? "sendrecv" : "stopped"})));
const change = (parameters, options) => sending.sender.setParameters(
  {...sending.sender.getParameters(), ...parameters}, options);
await change({degradationPreference: "maintain-resolution"});

const frames = [], times = new Set();
const {readable, writable} = sending.sender.createEncodedStreams();
const done = new Promise(resolve => readable.pipeThrough(new TransformStream({
  transform(frame, out) {
    const {rtpTimestamp, frameId, spatialIndex, temporalIndex, dependencies} = frame.getMetadata();
    if (!times.has(rtpTimestamp) && times.add(rtpTimestamp).size === pictures / 2 + 1)
      change({}, {encodingOptions: [{keyFrame: true}]});
    if (times.size > pictures)
      return resolve();
    frames.push([rtpTimestamp, frameId, spatialIndex, temporalIndex, dependencies]);
    out.enqueue(frame);
  }})).pipeTo(writable));

await from.setLocalDescription();
await to.setRemoteDescription(from.localDescription);
await to.setLocalDescription();
let sdp = to.localDescription.sdp.replace(/a=rtcp-fb:\d+ (goog-remb|transport-cc)\r\n/g, "");
const rates = "x-google-start-bitrate=2500;x-google-min-bitrate=2500";
const type = sdp.match(/m=video \S+ \S+ (\d+)/)[1];
sdp = sdp.includes(`a=fmtp:${type} `) ? sdp.replace(`a=fmtp:${type} `, `$&${rates};`)
                                      : `${sdp}a=fmtp:${type} ${rates}\r\n`;
await from.setRemoteDescription({type: "answer", sdp});
await Promise.race([done, new Promise((_, reject) => setTimeout(
  () => reject(`${from.connectionState}, ${times.size} pictures`), 20000))]);
await new Promise(resolve => setTimeout(resolve, 500));
return [frames, +(sdp.match(/extmap:(\d+).*dependency/)?.[1] ?? 0), navigator.userAgent];
"""


def sent_packets(log):
    for dump in re.findall(r"^O \S+ 0000 ([0-9a-f ]+) # RTP_DUMP", log, re.MULTILINE):
        packet = bytes.fromhex(dump)
        if not 192 <= packet[1] <= 223 and not packet[0] & 0x20:
            yield packet


def record(name):
    codec, mode, width, kept = STREAMS[name]
    extensions = ":mid$" if name.endswith("bare") else ":mid$|dependency"
    with Lab() as lab:
        lab.network.require_root()
        page = lab.directory / "empty.html"
        page.touch()
        browser = Chromium(lab, lab.network.host(), "--allow-loopback-in-peer-connection",
                           "--force-fieldtrials=WebRTC-Debugging-RtpDump/Enabled/",
                           "--enable-logging=stderr", "--log-level=0", "--v=1")
        frames, extension, agent = browser.open(page.as_uri()).run(
            CALL.replace("SETTINGS", json.dumps([codec, mode, width, PICTURES, extensions])))
        log, = lab.directory.glob("*.log")
        packets = list(sent_packets(log.read_text(errors="replace")))
    lines = [f"# {codec} {mode}, sent by {re.search(r'Chrome/[0-9]+', agent)[0]}. See README.md.",
             f"extension {extension}"]
    ended = True
    for packet in packets:
        if ended:
            timestamp, number, spatial, temporal, references = frames.pop(0)
            assert timestamp == int.from_bytes(packet[4:8], "big")
            lines.append(" ".join(map(str, ["frame", number, spatial, temporal, *references])))
        header = 16 + 4 * int.from_bytes(packet[14:16], "big") if packet[0] & 0x10 else 12
        ended = ends_frame(packet[12:header], extension) if extension else packet[1] > 127
        # A keyframe's first packet describes the layers in its payload too.
        end = kept and header + (kept if references else kept + 30)
        lines.append(f"packet {len(packet)} {packet[:end].hex()}")
    assert not frames
    (Path(__file__).parent / f"{name}.txt").write_text("\n".join(lines) + "\n")


def ends_frame(block, wanted):
    """The second bit of the Dependency Descriptor, in an extension block of either form."""
    at = 4
    while True:
        if block[0] == 0xbe:
            number, length, at = block[at] >> 4, block[at] % 16 + 1, at + 1
        else:
            number, length, at = block[at], block[at + 1], at + 2
        if number == wanted:
            return bool(block[at] & 0x40)
        at += length


if __name__ == "__main__":
    for each in sys.argv[1:] or STREAMS:
        record(each)
