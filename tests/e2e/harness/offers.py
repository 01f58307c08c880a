"""The scripted client, with the offers of other programs from tests/vectors/sdp."""
import re

from . import rtcp
from .process import ROOT
from .webrtc import Client


def sections(sdp):
    return re.split(r"(?m)^(?=m=)", sdp)[1:]


class Likeness(Client):
    """Makes the offer `name`, with its own credentials and SSRCs, and goes by the answer."""

    def __init__(self, relay, name, **options):
        text = (ROOT / f"tests/vectors/sdp/{name}.sdp").read_text()
        super().__init__(relay, "publish" if name.startswith("whip") else "watch",
                         passive="a=setup:passive" in text, **options)
        fingerprint = re.search(r"a=fingerprint:[^\r\n]*", self.offer)[0]
        self.offer = re.sub("a=fingerprint:.*", fingerprint, text)
        first_ufrag = re.search("a=ice-ufrag:.*", text)[0]
        self.offer = self.offer.replace(first_ufrag, f"a=ice-ufrag:{self.ufrag}")
        self.offer = re.sub(r"(?m)^(a=ssrc.*)", lambda line: self._own_ssrcs(line[0]), self.offer)

    def _own_ssrcs(self, line):
        own = {"1111": self.audio, "2222": self.video, "2223": self.video + 1}
        return re.sub(r"\b(1111|2222|2223)\b", lambda found: str(own[found[0]]), line)


def edited(client, *changes):
    """Each change is a pattern that the client's offer must hold, and what replaces it."""
    for pattern, replacement in changes:
        client.offer, count = re.subn(pattern, replacement, client.offer)
        assert count, pattern
    return client


def agreed_types(client):
    """By kind, the payload type of each section of the answer that carries media."""
    return {section[2:7]: int(section.split()[3]) for section in sections(client.answer)
            if re.search("^a=(sendonly|recvonly)", section, re.M)}


def send_rtcp(client, *packets):
    compound = b"".join(map(bytes, (rtcp.receiver_report(1), *packets)))
    client.transmit(client.tx.libsrtp.protect_rtcp(compound))


def receive_rtcp(client, until):
    """The RTCP packets that come, up to the compound with one for which `until` holds."""
    packets = []
    while not any(map(until, packets)):
        wire = client.next(lambda data: data[0] >> 6 == 2 and rtcp.is_rtcp(data))
        packets += rtcp.split(client.rx.unprotect_rtcp(wire, client.relay.lab.nonces))
    return packets
