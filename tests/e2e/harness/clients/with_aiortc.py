"""aiortc as a publisher or a viewer. harness/real_client.py says how it is run."""
import asyncio
import collections
import json
import sys

from aiortc import RTCConfiguration, RTCPeerConnection, RTCRtpSender, RTCSessionDescription
from aiortc.mediastreams import AudioStreamTrack, VideoStreamTrack


class Film(VideoStreamTrack):
    async def recv(self):
        return (await super().recv()).reformat(160, 120)


async def count(track, decoded):
    while True:
        await track.recv()
        decoded[track.kind] += 1


async def main(role, codec, *extras):
    connection = RTCPeerConnection(RTCConfiguration(iceServers=[]))
    sources = (AudioStreamTrack(), Film()) if role == "publish" else ("audio", "video")
    _, video = (connection.addTransceiver(source, "sendonly" if role == "publish" else "recvonly")
                for source in sources)
    video.setCodecPreferences([known for known in RTCRtpSender.getCapabilities("video").codecs
                               if known.name in (codec, "rtx")])
    if "data" in extras:
        connection.createDataChannel("chat")
    decoded = collections.Counter()
    tasks = []
    connection.on("track", lambda track: tasks.append(asyncio.create_task(count(track, decoded))))

    await connection.setLocalDescription(await connection.createOffer())
    print(json.dumps({"offer": connection.localDescription.sdp}), flush=True)
    answer = await asyncio.to_thread(sys.stdin.read)
    await connection.setRemoteDescription(RTCSessionDescription(answer, "answer"))
    while True:
        print(json.dumps(decoded), flush=True)
        await asyncio.sleep(0.2)


asyncio.run(main(*sys.argv[1:]))
