"""What a receiving endpoint has opened once it never opens again, and it hears all that is new."""
import os
import shutil

import pytest

from harness import CM_80, DOUBLE_128, DOUBLES, GCM_128, Rtp, feedback, ohb, rtcp, wait_until
from harness.lone_endpoint import STATE_HEADER, LoneEndpoint, state_record
from harness.reference import Reference


class Feed:
    """Plays the relay and the publishers towards one endpoint."""

    def __init__(self, lab, suite=DOUBLE_128, *options):
        self.end = LoneEndpoint(lab)
        self.options = "--rtcp-to", "%s:%d" % self.end.program.getsockname(), *options
        self.use(self.end.new_keys(suite))
        self.start()

    def use(self, keys, name="a.keys"):
        self.keys, self.path = keys, self.end.write(name, keys)
        self.hop = Reference(keys["suite"], keys["receive_key"])
        self.inner = keys["suite"] in DOUBLES and Reference(keys["suite"], keys["inner_key"])

    def start(self):
        self.end.start(self.path, *self.options)

    def media(self, index, ssrc=1111, inner_index=None):
        """Returns the plain packet and the wire's. With `inner_index` the relay has renumbered."""
        plain = packet = Rtp(ssrc, index % 65536, os.urandom(40))
        if self.inner:
            at = index if inner_index is None else inner_index
            sealed = Rtp.parse(self.inner.protect(packet.but(seq=at % 65536), at))
            packet = packet.but(payload=sealed.payload + ohb.build(seq=at % 65536))
        return bytes(plain), self.hop.protect(packet, index)

    def bye(self, index, ssrc=1111):
        plain = bytes(rtcp.receiver_report(ssrc)) + bytes(feedback.bye(ssrc))
        return plain, self.hop.protect_rtcp(plain, index)

    def passes(self, *packets):
        for plain, wire in packets:
            self.end.feed(wire)
            assert self.end.delivered() == plain
        return packets

    def refuses(self, old, then):
        """Delivery is in order, so that `then` comes first shows that no old one did."""
        for _, wire in old:
            self.end.feed(wire)
        self.passes(then)


@pytest.mark.parametrize("suite", [DOUBLE_128, CM_80])
@pytest.mark.parametrize("event", ["stop", "kill", "reload", "move"])
def test_a_captured_datagram_is_refused_and_the_next_is_not(lab, suite, event):
    feed = Feed(lab, suite)
    old = feed.passes(*map(feed.media, range(65530, 65540)), feed.bye(3))
    if event == "reload":
        assert "keys reloaded" in feed.end.reload()
    else:
        feed.end.stop() if event == "stop" else feed.end.kill()
        if event == "move":
            shutil.rmtree(feed.end.directory)
            feed.use(feed.keys, "b.keys")
        feed.start()
    feed.refuses(old, feed.media(65540))
    feed.refuses(old, feed.bye(4))


def test_the_relay_cannot_wrap_an_old_inner_packet_again(lab):
    feed = Feed(lab)
    feed.passes(feed.media(10, inner_index=500))
    feed.end.kill()
    feed.use(feed.end.new_keys(like=feed.keys, receive_key=True))
    feed.start()
    feed.refuses([feed.media(11, inner_index=500)], feed.media(12, inner_index=501))


def test_each_key_has_its_own_marks_while_two_are_accepted(lab):
    feed = Feed(lab, GCM_128)
    first, old = feed.keys, feed.passes(feed.media(9000))
    late, fresh = feed.media(9001), feed.media(9002)
    feed.use(feed.end.new_keys(like=first, receive_key=True))
    assert "keys reloaded" in feed.end.reload()
    new = feed.passes(feed.media(5), late)
    feed.end.kill()
    feed.start()
    feed.refuses(new, feed.media(6))
    feed.end.kill()
    shutil.rmtree(feed.end.directory)
    feed.use(first)
    feed.start()
    feed.refuses([*old, late], fresh)


def test_what_rtx_brought_is_not_delivered_again(lab):
    feed = Feed(lab, GCM_128, "--rtx", "1111:1112:96=97")
    feed.passes(feed.media(10))
    lost = feed.media(11)
    rtx = lost[0], feed.hop.protect(Rtp(1112, 0, b"\0\x0b" + lost[0][12:], pt=97), 0)
    feed.passes(rtx)
    feed.end.kill()
    feed.start()
    feed.refuses([lost, rtx], feed.media(12))
    feed.refuses([lost, rtx], feed.media(13))


def test_a_stream_key_that_leaves_the_file_opens_no_more(lab):
    feed = Feed(lab)
    own = feed.end.new_keys()["inner_key"]
    feed.use({**feed.keys, "inner_key.5": own})
    assert "keys reloaded" in feed.end.reload()
    shared, feed.inner = feed.inner, Reference(DOUBLE_128, own)
    feed.passes(feed.media(1, ssrc=5))
    later = feed.media(2, ssrc=5)
    feed.use(feed.end.new_keys(like=feed.keys, **{"inner_key.5": None}))
    assert "keys reloaded" in feed.end.reload()
    feed.inner = shared
    feed.refuses([later], feed.media(1))
    feed.use({**feed.keys, "inner_key.5": own})
    assert "keys reloaded" in feed.end.reload()
    feed.inner = Reference(DOUBLE_128, own)
    feed.passes(feed.media(3, ssrc=5))


def test_thousands_of_publishers_come_and_go(lab):
    feed = Feed(lab)
    first = feed.passes(feed.media(7, ssrc=1), feed.bye(0, ssrc=1))
    for ssrc in range(2, 4500):
        feed.passes(feed.media(7, ssrc), *[feed.bye(ssrc, ssrc)][:ssrc % 2])
        feed.end.read_wire()
    feed.refuses(first, feed.media(8, ssrc=1))
    assert feed.end.stop()["drops"] == {"replay": 2}


def test_a_listener_whose_files_are_full_goes_on(lab):
    feed = Feed(lab, GCM_128)
    feed.end.stop()
    received = 0x10
    feed.path.with_name("a.keys.state").write_bytes(STATE_HEADER + b"".join(
        state_record(feed.keys["receive_key"], received, ssrc, 10) for ssrc in range(131072)))
    feed.start()
    old = feed.passes(*(feed.media(7, ssrc) for ssrc in range(200000, 200050)))
    feed.end.kill()
    feed.start()
    feed.refuses([*old, feed.media(9, ssrc=131071)], feed.media(10, ssrc=131071))


def test_fec_and_rtx_are_followed_at_any_rollover_counter(lab):
    feed = Feed(lab, GCM_128, "--rtx", "1111:1112:96=97", "--fec", "1111:1113:98")
    feed.passes(feed.media(9 << 16))
    for index, ssrc in ((9 << 16) + 1, 1112), ((9 << 16) + 2, 1113):
        plain = feed.media(index)[0]
        # RFC 8627 4.2.2.3: as a retransmission, a repair packet holds the whole of its source.
        repair = (Rtp(ssrc, 5, plain[2:4] + plain[12:], pt=97) if ssrc == 1112
                  else Rtp(ssrc, 5, plain, pt=98, csrcs=(1111,)))
        feed.passes((plain, feed.hop.protect(repair, 700 << 16 | 5)))


@pytest.mark.parametrize("jump", [40000, 65536, 200000])
def test_repair_and_reports_go_on_after_a_jump(lab, jump):
    feed = Feed(lab, DOUBLE_128, "--nack")
    feed.passes(*map(feed.media, [100, 101, 102]))
    at = 101 + jump
    feed.passes(*map(feed.media, [at, at + 1, at + 3]))

    def sent(kind):
        feed.end.read_wire()
        return [packet for packet in feed.end.sent_rtcp if packet[:len(kind)] == kind]

    wait_until(lambda: any((at + 2) % 65536 in feedback.read_nack(nack)
                           for nack in sent(feedback.NACK)), "a NACK")
    blocks = wait_until(lambda: [block for report in sent((rtcp.RR,))
                                 for block in feedback.read_blocks(report)
                                 if block.highest == at + 3], "a report")
    assert blocks[0].lost == 1
