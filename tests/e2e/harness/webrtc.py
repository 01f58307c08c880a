"""A WHIP and WHEP client whose every step a test can hold back or spoil.

STUN is aioice's, DTLS is OpenSSL's through pyOpenSSL, and SRTP is libsrtp's.
"""
import contextlib
import http.client
import itertools
import re
import secrets
import select
import ssl
import struct
from urllib.parse import quote

from aioice import stun
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from OpenSSL import SSL, crypto

from .api import Answer, peer_path
from .layer import Layer
from .process import TIMEOUT, wait_until
from .rtp import Rtp
from .suites import CM_80, GCM_128, GCM_256, SUITES

MID = "urn:ietf:params:rtp-hdrext:sdes:mid"
LEVEL = "urn:ietf:params:rtp-hdrext:ssrc-audio-level"
PROFILES = {GCM_128: b"SRTP_AEAD_AES_128_GCM", GCM_256: b"SRTP_AEAD_AES_256_GCM",
            CM_80: b"SRTP_AES128_CM_SHA1_80"}
# The relay reads a video's payload. This starts a VP8 keyframe (RFC 7741 4.2, RFC 6386 9.1).
KEYFRAME = bytes.fromhex("101000009d012a4001f000")
_ssrcs = itertools.count(1000, 10)


def start(lab, webrtc=None, **options):
    return lab.relay(webrtc={"listen": f"127.0.0.1:{lab.free_port()}", **(webrtc or {})}, **options)


def mint(relay, role, room="room", **options):
    answer = relay.api.request("POST", f"/v1/rooms/{quote(room, safe='')}/tokens",
                               {"role": role, **options})
    assert answer.status == 200, answer.body
    return answer.json


def request(relay, method, path, body=None, token=None, headers=None):
    """To the relay's WebRTC listener, from its own host."""
    section = relay.config["webrtc"]
    if "tls" in section:
        trust = ssl.create_default_context(cafile=section["tls"]["certificate"])
        connection = http.client.HTTPSConnection(section["listen"], timeout=TIMEOUT, context=trust)
    else:
        connection = http.client.HTTPConnection(section["listen"], timeout=TIMEOUT)
    bearer = {"Authorization": f"Bearer {token}"} if token else {}
    with relay.host.entered(), contextlib.closing(connection):
        connection.request(method, path, body,
                           {"Content-Type": "application/sdp", **bearer, **(headers or {})})
        response = connection.getresponse()
        return Answer(response.status, response.headers, response.read())


def counters(relay):
    """The webrtc section of the stats, with its drops beside the rest."""
    stats = relay.stats()["webrtc"]
    return {**stats.pop("drops"), **stats}


def wait_for_counters(relay, **at_least):
    wait_until(lambda: all(counters(relay)[name] >= count for name, count in at_least.items()),
               lambda: f"{at_least} in {counters(relay)}")


def wait_until_empty(relay, timeout=TIMEOUT):
    wait_until(lambda: counters(relay)["sessions"] == 0, "the sessions to end", timeout)
    status = relay.api.get("/v1/status")
    assert (status["rooms"], status["peers"], status["streams"]) == (0, 0, 0)


def pair(relay):
    return Client(relay, "publish").connect(), Client(relay, "watch").connect()


def posted(relay, role="publish", **options):
    client = Client(relay, role, **options)
    assert client.post().status == 201
    return client


def assert_flows(publisher, viewer):
    sent = publisher.send()
    assert viewer.receive().payload == sent.payload


def assert_refused(answer, status, code, words=""):
    assert (answer.status, answer.error["code"]) == (status, code), answer.body
    assert words in answer.error["message"]
    assert answer.headers["Access-Control-Allow-Origin"] == "*"


def _new_certificate(use_rsa):
    private = (rsa.generate_private_key(65537, 2048) if use_rsa
               else ec.generate_private_key(ec.SECP256R1()))
    key = crypto.load_privatekey(crypto.FILETYPE_PEM, private.private_bytes(
        Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
    certificate = crypto.X509()
    certificate.get_subject().CN = "client"
    certificate.set_issuer(certificate.get_subject())
    certificate.gmtime_adj_notBefore(0)
    certificate.gmtime_adj_notAfter(3600)
    certificate.set_pubkey(key)
    certificate.sign(key, "sha256")
    return key, certificate


class Client:
    """role: publish or watch. `offer` may be edited before `post`.

    A `passive` client is the DTLS server. `prepare` is called with its pyOpenSSL context.
    """

    def __init__(self, relay, role, peer="camera", room="room", token=None, suite=GCM_128,
                 profiles=None, video_pt=96, mid_id=4, certified=True, passive=False,
                 use_rsa=False, mtu=1200, prepare=lambda context: None):
        self.relay, self.role, self.room, self.peer, self.suite = relay, role, room, peer, suite
        self.token = token or mint(relay, role, room)["token"]
        protocol = "whip" if role == "publish" else "whep"
        self.endpoint = f"/{protocol}/{quote(room, safe='')}/{quote(peer, safe='')}"
        self.socket = self.new_socket()
        self.ufrag = secrets.token_hex(4)
        self.audio, self.video = next(_ssrcs), next(_ssrcs)
        self.video_pt, self.passive = video_pt, passive
        self._seq = itertools.count(1)
        key, certificate = _new_certificate(use_rsa)
        context = SSL.Context(SSL.DTLS_METHOD)
        if certified:
            context.use_privatekey(key)
            context.use_certificate(certificate)
        context.set_tlsext_use_srtp(profiles or PROFILES[suite])
        context.set_options(SSL.OP_NO_QUERY_MTU)
        context.set_verify(SSL.VERIFY_PEER, lambda *certificate: True)
        prepare(context)
        self.dtls = SSL.Connection(context)
        self.dtls.set_ciphertext_mtu(mtu)
        (self.dtls.set_accept_state if passive else self.dtls.set_connect_state)()
        self.offer = self._write_offer(certificate.digest("sha256").decode(), mid_id)

    def _write_offer(self, fingerprint, mid_id):
        def section(kind, types, mid, *lines):
            return [f"m={kind} 9 UDP/TLS/RTP/SAVPF {types}", "c=IN IP4 0.0.0.0", f"a=mid:{mid}",
                    f"a=ice-ufrag:{self.ufrag}", f"a=ice-pwd:{'p' * 24}",
                    "a=setup:passive" if self.passive else "a=setup:actpass",
                    f"a=fingerprint:sha-256 {fingerprint}", "a=rtcp-mux",
                    "a=sendonly" if self.role == "publish" else "a=recvonly",
                    f"a=extmap:{mid_id} {MID}", *lines]

        def sources(*ssrcs):
            group = [f"a=ssrc-group:FID {ssrcs[0]} {ssrcs[1]}"] if len(ssrcs) > 1 else []
            lines = group + [f"a=ssrc:{ssrc} cname:client" for ssrc in ssrcs]
            return lines if self.role == "publish" else []

        pt = self.video_pt
        return "\r\n".join([
            "v=0", "o=- 1 1 IN IP4 0.0.0.0", "s=-", "t=0 0", "a=group:BUNDLE a v",
            *section("audio", 111, "a", f"a=extmap:1 {LEVEL}", "a=rtpmap:111 opus/48000/2",
                     *sources(self.audio)),
            *section("video", f"{pt} {pt + 1}", "v", f"a=rtpmap:{pt} VP8/90000",
                     f"a=rtcp-fb:{pt} nack", f"a=rtcp-fb:{pt} nack pli",
                     f"a=rtpmap:{pt + 1} rtx/90000", f"a=fmtp:{pt + 1} apt={pt}",
                     *sources(self.video, self.video + 1)), ""])

    # Signalling

    def post(self):
        """Returns the Answer, whatever its status."""
        answer = request(self.relay, "POST", self.endpoint, self.offer.encode(), self.token)
        if answer.status == 201:
            self.answer = answer.body.decode()
            self.location = answer.headers["Location"]
            ip, port = self.attribute("candidate").split()[4:6]
            self.remote = ip, int(port)
        return answer

    def attribute(self, name):
        return re.search(rf"^a={name}:(.*)\r$", self.answer, re.M)[1]

    def delete(self):
        return request(self.relay, "DELETE", self.location, token=self.token)

    @property
    def spec(self):
        """A publisher's peer, from the API."""
        return self.relay.api.get(peer_path(self.room, self.peer))

    # ICE

    def new_socket(self):
        hub = self.relay.lab.network.hub
        return self.relay.lab.cleanup.enter_context(hub.socket(hub.ips[self.relay.family]))

    def check_message(self, nominate=True, password=None, **attributes):
        message = stun.Message(stun.Method.BINDING, stun.Class.REQUEST)
        message.attributes.update({"USERNAME": f"{self.attribute('ice-ufrag')}:{self.ufrag}",
                                   "PRIORITY": 1, "ICE-CONTROLLING": 1, **attributes})
        if nominate:
            message.attributes["USE-CANDIDATE"] = None
        message.add_message_integrity((password or self.attribute("ice-pwd")).encode())
        return bytes(message)

    def check(self, **options):
        """Returns the response, once its integrity is verified."""
        sent = self.check_message(**options)
        self.transmit(sent)
        received = self.next(lambda data: data[0] < 4 and data[8:20] == sent[8:20])
        response = stun.parse_message(received, self.attribute("ice-pwd").encode())
        assert {"MESSAGE-INTEGRITY", "FINGERPRINT"} <= set(response.attributes)
        return response

    # DTLS

    def flight(self):
        """What DTLS has to send now, or b"". Sets `shaken` when the handshake is complete."""
        self.shaken = False
        with contextlib.suppress(SSL.WantReadError):
            self.dtls.do_handshake()
            self.shaken = True
        with contextlib.suppress(SSL.WantReadError):
            return self.dtls.bio_read(65536)
        return b""

    def handshake(self, lose=lambda datagram: False):
        """Raises SSL.Error on an alert."""
        def step():
            if flight := self.flight():
                self.transmit(flight)
            for data in [] if self.shaken else self.pending():
                if 20 <= data[0] < 64 and not lose(data):
                    self.dtls.bio_write(data)
            return self.shaken

        wait_until(step, "the handshake")
        # A server has the relay's certificate only if it asked for it.
        if self.dtls.get_verify_mode() or not self.passive:
            digest = self.dtls.get_peer_certificate().digest("sha256").decode()
            assert self.attribute("fingerprint") == f"sha-256 {digest}"
        key_len, salt_len = SUITES[self.suite][:2]
        material = self.dtls.export_keying_material(b"EXTRACTOR-dtls_srtp",
                                                    2 * (key_len + salt_len))
        self.tx, self.rx = (Layer(self.suite, material[side * key_len:][:key_len]
                                  + material[2 * key_len + side * salt_len:][:salt_len])
                            for side in (int(self.passive), int(not self.passive)))

    def connect(self, **options):
        before = counters(self.relay)["handshakes"]
        answer = self.post()
        assert answer.status == 201, answer.body
        self.check()
        self.handshake(**options)
        wait_for_counters(self.relay, handshakes=before + 1)
        return self

    def close(self):
        self.dtls.shutdown()
        self.transmit(self.dtls.bio_read(65536))

    def wait_for_close(self):
        self.dtls.bio_write(self.next(lambda data: data[0] == 21))
        try:
            self.dtls.recv(1)
        except SSL.ZeroReturnError:
            return
        raise AssertionError("no close_notify")

    # Media

    def send(self, cryptex=False, **fields):
        packet = Rtp(**{"ssrc": self.video, "pt": self.video_pt, "seq": next(self._seq),
                        "payload": KEYFRAME + secrets.token_bytes(89), **fields})
        self.transmit(self.tx.protect(packet, cryptex=cryptex))
        return packet

    def report(self):
        """Sends an empty receiver report, and returns the datagram."""
        datagram = self.tx.libsrtp.protect_rtcp(struct.pack("!BBHI", 0x80, 201, 1, self.video))
        self.transmit(datagram)
        return datagram

    def receive(self):
        """The next RTP packet. `wire` keeps it as it came."""
        self.wire = self.next(is_rtp)
        return self.rx.unprotect(self.wire, self.relay.lab.nonces).packet

    # Datagrams

    def transmit(self, data):
        self.socket.sendto(data, self.remote)

    def pending(self):
        while select.select([self.socket], [], [], 0)[0]:
            yield self.socket.recv(2048)

    def next(self, wanted):
        """Skips the datagrams before the first that is wanted."""
        return wait_until(lambda: next(filter(wanted, self.pending()), None), "a datagram")


def is_rtp(data):
    return data[0] >> 6 == 2 and not 192 <= data[1] <= 223
