"""`peer add --sdp` with what desk phones and PBXs offer. libsrtp is the phone."""
import ctypes

import pytest

from harness import (CM_32, CM_80, GCM_128, SUITES, encode_key, feedback, libsrtp, new_key,
                     originals, rtcp)
from harness.tool import Tool, answered_key, offer


@pytest.fixture
def tool(lab, relay):
    return Tool(lab, relay.api.socket_path)


def audio(phone, *lines, parameters="", profile="RTP/SAVP", tag=1):
    return [f"m=audio {phone.socket.getsockname()[1]} {profile} 9 0 18 101",
            "a=rtpmap:9 G722/8000", "a=fmtp:18 annexb=no", "a=rtpmap:101 telephone-event/8000",
            *lines, f"a=crypto:{tag} {phone.suite} inline:{encode_key(phone.rx_key)}{parameters}"]


def dial(tool, phone, lines, *options, host=None, status=0):
    """Returns the lines of the answer, and the tool's messages."""
    host = host or phone.socket.getsockname()[0]
    text = "\r\n".join(["v=0", f"o=- 20 20 IN IP4 {host}", "s=SDP data", f"c=IN IP4 {host}",
                        "t=0 0", *lines, ""])
    done = tool.run("peer", "add", phone.room, phone.name, "--sdp", "-", "--answer", "-", *options,
                    input=text, status=status)
    if status == 0:
        phone.configure(tx_key=answered_key(done.stdout))
    return done.stdout.splitlines(), done.stderr


def other_end(relay, suite=CM_80):
    return relay.join("other", suite=suite, publish=[{"ssrc": 7}], subscribe="all")


def assert_both_ways(phone, other):
    for sender, receiver, ssrc in (phone, other, 5), (other, phone, 7):
        sent = sender.send_many(3, ssrc, pt=0)
        assert originals(receiver.receive_many(3)) == sent


class MkiSender:
    """libsrtp puts the MKI into each packet."""

    class Key(ctypes.Structure):
        _fields_ = [("key", ctypes.c_char_p), ("mki", ctypes.c_char_p), ("size", ctypes.c_uint)]

    def __init__(self, suite, key, mki, ssrc):
        self.key = self.Key(key + bytes(32), mki, len(mki))
        self.keys = ctypes.pointer(ctypes.pointer(self.key))
        policy = libsrtp.Session(suite, key)._policy
        policy.key, policy.keys, policy.key_count = None, ctypes.cast(self.keys, ctypes.c_void_p), 1
        self.stream = libsrtp._Stream(policy, ssrc)

    def protect(self, packet):
        data = bytes(packet)
        seal = libsrtp._lib["srtp_protect_rtcp_mki" if rtcp.is_rtcp(data) else "srtp_protect_mki"]
        return self.stream.apply(lambda *arguments: seal(*arguments, 1, 0), data)


@pytest.mark.parametrize("suite, parameters, mki", [
    (CM_80, "|2^31|1:1", b"\1"), (CM_32, "|1066:4 WSH=64", b"\0\0\4\x2a"),
    (GCM_128, "|2147483648|2:2", b"\0\2")])
def test_one_key_with_an_mki(relay, tool, suite, parameters, mki):
    phone, other = relay.peer("phone", suite=suite), other_end(relay, suite)
    dial(tool, phone, audio(phone, "a=rtcp-mux", parameters=parameters))
    sender = MkiSender(suite, phone.rx_key, mki, 5)
    sent = [phone.packet(5, pt=0) for _ in range(3)]
    for packet in sent:
        wire = sender.protect(packet)
        assert len(wire) == len(bytes(packet)) + len(mki) + SUITES[suite].tag_len
        phone.send_raw(wire)
    assert originals(other.receive_many(3)) == sent
    phone.send_raw(sender.protect(rtcp.sender_report(5)))
    assert other.receive_rtcp(rtcp.SR).ssrc == 5
    # An MKI describes only its author's packets.
    sent = other.send_many(3)
    assert originals(phone.receive_many(3)) == sent


def test_the_answer_declares_the_mki_of_a_given_tx_key(lab, relay, tool):
    phone = relay.peer("phone", suite=GCM_128)
    key = encode_key(phone.tx_key)
    (lab.directory / "key.json").write_text(f'{{"tx_key": "{key.rstrip("=")}|2^31|1:1"}}')
    answer = tool("peer", "add", "room", "phone", "--sdp", "-", "--file", "key.json",
                  "--answer", "-", input=offer(phone))
    assert f"a=crypto:7 {GCM_128} inline:{key}|2^31|1:1" in answer.splitlines()


def test_a_phone_on_hold_changes_its_ssrc_and_back(relay, tool):
    phone, other = relay.peer("phone", suite=CM_80), other_end(relay)
    assert dial(tool, phone, audio(phone))[1] == ""
    for ssrc in 5, 6, 5:
        sent = phone.send_many(3, ssrc, pt=0)
        assert originals(other.receive_many(3)) == sent
    shown = tool("peer", "show", "room", "phone")
    assert shown.count("learned=yes") == 2 and "--learn-ssrcs" not in shown
    assert tool.rows("peer", "list")[2][4] == "0+"


@pytest.mark.parametrize("lines, options, learned", [
    ([], ["--learn-ssrcs", "9"], 9), ([], ["--learn-ssrcs", "0"], 0), ([], ["--publish", "5"], 0),
    (["a=ssrc:5 cname:p"], [], 0), (["a=ssrc:5 cname:p"], ["--learn-ssrcs", "2"], 2),
    (["a=recvonly"], [], 0)])
def test_only_unnamed_streams_are_learned_unasked(relay, tool, lines, options, learned):
    phone = relay.peer("phone", suite=CM_80)
    dial(tool, phone, audio(phone, *lines), *options)
    assert relay.api.get(phone.path).get("learn_ssrcs", 0) == learned


def test_offers_with_more_than_the_relay_can_take(relay, tool):
    def crypto(tag, suite=CM_80, parameters=""):
        return f"a=crypto:{tag} {suite} inline:{encode_key(new_key(CM_80))}{parameters}"

    clear = ["m=audio 7000 RTP/AVP 0"]
    for number, (lines, expected, warned) in enumerate([
        (lambda p: audio(p, crypto(1, "AES_256_CM_HMAC_SHA1_80"), crypto(2, CM_32, " KDR=1"),
                         crypto(3, CM_80, " UNENCRYPTED_SRTCP"),
                         crypto(4, CM_80, f"|1:1;inline:{'A' * 40}|2:1"),
                         crypto(5, CM_80, "|2^31|1:1"), tag=6), "a=crypto:6 ", False),
        (lambda p: audio(p, parameters="|2^31 FEC_ORDER=SRTP_FEC"), "a=crypto:1 ", False),
        (lambda p: audio(p, profile="RTP/AVP"), " RTP/AVP 9 0 18 101", False),
        (lambda p: clear + audio(p), "m=audio 0 RTP/AVP 0", True),
        (lambda p: audio(p) + clear, "m=audio 0 RTP/AVP 0", True),
        (lambda p: audio(p) + ["m=video 7002 RTP/SAVP 34", crypto(1)], "m=video 0 ", True),
        (lambda p: ["m=video 0 RTP/SAVP 34"] + audio(p), "m=video 0 ", False),
        (lambda p: audio(p) + ["m=image 7004 udptl t38"], "m=image 0 udptl t38", False),
        (lambda p: ["m=audio 9 TCP/RTP/SAVP 0", crypto(1)] + audio(p), "m=audio 0 TCP/", True),
    ]):
        room = f"room{number}"
        phone = relay.peer("phone", room=room, suite=CM_80)
        other = relay.join("other", room=room, suite=CM_80, publish=[{"ssrc": 7}], subscribe="all")
        answer, messages = dial(tool, phone, lines(phone))
        assert any(expected in line for line in answer) and ("turned down" in messages) == warned
        assert_both_ways(phone, other)


def test_what_cannot_be_served_is_named(relay, tool):
    phone = relay.peer("phone", suite=CM_80)
    for lines, cause in [
        (audio(phone, parameters=f"|1:1;inline:{'A' * 40}|2:1"), "several keys"),
        (audio(phone, parameters="|1:32"), "1 to 16 bytes"),
        (["m=audio 7000 RTP/AVP 0", *audio(phone, parameters=" UNENCRYPTED_SRTCP")],
         "UNENCRYPTED_SRTCP is not supported"),
        (["m=audio 7000 RTP/AVP 0"], "turn on SRTP"),
        (["m=audio 0 RTP/SAVP 0"], "no RTP section"),
    ]:
        message = dial(tool, phone, lines, status=1)[1]
        assert cause in message and encode_key(phone.rx_key)[:8] not in message


def test_a_host_name_in_the_connection_line(relay, tool):
    phone = relay.peer("phone", suite=CM_80)
    # No resolver is asked about a name with an empty label.
    assert "--address" in dial(tool, phone, audio(phone), host="no..name", status=1)[1]
    dial(tool, phone, audio(phone), "--address", phone.address, host="no..name")
    dial(tool, phone, audio(phone), host="localhost")
    assert relay.api.get(phone.path)["address"] == f"127.0.0.1:{phone.socket.getsockname()[1]}"


def test_rtcp_of_a_phone_without_rtcp_mux(lab, relay, tool):
    phone, other = relay.peer("phone", suite=CM_80), other_end(relay)
    media = phone.socket
    control = lab.cleanup.enter_context(phone.host.socket(media.getsockname()[0]))
    answer, _ = dial(tool, phone, audio(phone, f"a=rtcp:{control.getsockname()[1]}"))
    assert f"a=rtcp:{relay.port}" in answer and "a=rtcp-mux" not in answer
    assert_both_ways(phone, other)
    assert phone.drain_rtcp() == []
    phone.socket = control
    phone.send_rtcp(rtcp.sender_report(5))
    assert other.receive_rtcp(rtcp.SR).ssrc == 5
    other.send_rtcp(rtcp.sender_report(7))
    assert phone.receive_rtcp(rtcp.SR).ssrc == 7
    phone.socket = media

    port = media.getsockname()[1]
    for lines, options, expected in [([], [], port + 1), ([f"a=rtcp:{port}"], [], None),
                                     (["a=rtcp-mux", "a=rtcp:9"], [], None),
                                     (["a=rtcp:7001"], ["--address", "127.0.0.1:8000"], 8001)]:
        dial(tool, phone, audio(phone, *lines), *options)
        assert relay.api.get(phone.path).get("rtcp_port") == expected


def video(phone, profile, *lines):
    return [f"m=video {phone.socket.getsockname()[1]} {profile} 96 97 72", "a=rtcp-mux",
            "a=rtpmap:96 H264/90000", "a=rtpmap:97 rtx/90000", "a=fmtp:97 apt=96",
            "a=rtpmap:72 VP8/90000", "a=rtcp-fb:72 nack", *lines, audio(phone)[-1]]


@pytest.mark.parametrize("source", [[], ["a=ssrc:5 cname:p"]], ids=["learned", "declared"])
@pytest.mark.parametrize("profile, offered, agreed, request_", [
    ("RTP/SAVP", ["nack", "nack pli", "ccm fir"], [], None),
    ("RTP/SAVPF", ["ccm fir", "ccm tmmbr", "transport-cc"], ["ccm fir"], feedback.FIR),
    ("RTP/SAVPF", ["nack pli"], ["nack pli"], feedback.PLI)], ids=["savp", "fir", "pli"])
def test_a_phone_gets_only_the_feedback_that_it_agreed_to(relay, tool, source, profile, offered,
                                                          agreed, request_):
    phone, other = relay.peer("phone", suite=CM_80), other_end(relay)
    answer, _ = dial(tool, phone, video(phone, profile, *source,
                                        *(f"a=rtcp-fb:96 {kind}" for kind in offered)))
    assert [line[13:] for line in answer if line.startswith("a=rtcp-fb:")] == agreed
    assert f"m=video {relay.port} {profile} 96{' 97' if source else ''}" in answer
    for seq in 1, 2, 5, 6:
        phone.send(phone.packet(5, seq))
    other.receive_many(4)
    other.send_rtcp(rtcp.receiver_report(7), feedback.pli(7, 5), feedback.nack(7, 5, [3, 4]))
    if request_:
        phone.receive_rtcp(*request_)
    # The relay's report on a declared stream comes later than a NACK for its gap would.
    while source and feedback.read_blocks(phone.receive_rtcp(rtcp.RR, 1))[0].highest != 6:
        pass
    stats = relay.sync()
    assert (stats["nacks_sent"], stats["keyframe_requests"] > 0) == (0, bool(request_))
