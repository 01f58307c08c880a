"""An endpoint's transport-wide feedback tells the relay what crossed the path, and when."""
import signal
import time

import pytest

from harness import DOUBLE_128, GCM_128, feedback, wait_until
from harness.scripted_relay import EXTENSIONS, Camera, ScriptedRelay

SSRC, RTX_SSRC = 1111, 3333
RTX = "--rtx", f"{SSRC}:{RTX_SSRC}:96=97"


def arrivals(relay):
    """For each number so far, its last reported arrival. The last packet must have been fed."""
    def reported():
        return {number: at for packet in relay.heard(feedback.TRANSPORT)
                for number, at in feedback.read_transport(packet).items()}

    wait_until(lambda: relay.number in reported(), "feedback")
    return list(reported().values())


def arrived(relay):
    return [at is not None for at in arrivals(relay)]


@pytest.mark.parametrize("suite, options", [
    (DOUBLE_128, EXTENSIONS),
    (GCM_128, ("--cryptex", "on", "--extensions", f"9=urn:other,1={feedback.TRANSPORT_URI}")),
])
def test_only_authentic_packets_count(lab, suite, options):
    relay = ScriptedRelay(lab, *options, suite=suite)
    wires = relay.seal(Camera(SSRC).frame(packets=8))
    wires[5] = wires[5][:-1] + bytes([wires[5][-1] ^ 1])
    relay.feed(wires[n] for n in (0, 1, 4, 3, 5, 6, 7))
    assert arrived(relay) == [n not in (2, 5) for n in range(8)]
    counters = relay.stop()
    assert counters["sent_transport_feedback"] == len(relay.heard(feedback.TRANSPORT))
    assert counters["drops"] == {"auth": 1}


def test_the_times_are_the_kernels(lab):
    relay = ScriptedRelay(lab, *EXTENSIONS)
    first, second, third = relay.seal(Camera(SSRC).frame(packets=3))
    relay.feed([first])
    relay.lone.delivered()
    relay.lone.process.popen.send_signal(signal.SIGSTOP)
    relay.feed([second])
    time.sleep(0.3)
    relay.feed([third])
    relay.lone.process.popen.send_signal(signal.SIGCONT)
    _, one, other = arrivals(relay)
    assert other - one > 0.25


def test_a_burst_is_reported_whole(lab):
    relay = ScriptedRelay(lab, *EXTENSIONS, "--mtu", "576")
    relay.feed(relay.seal(Camera(SSRC).frame(packets=1500)))
    assert arrived(relay) == [True] * 1500


@pytest.mark.parametrize("suite, options, expected", [
    (DOUBLE_128, ["--nack"], [True, False, True, True]),
    (DOUBLE_128, RTX, [True, False, True, True]),
    (GCM_128, RTX, [True, False, True, True, True]),
])
def test_a_repair_does_not_hide_the_loss(lab, suite, options, expected):
    relay, camera = ScriptedRelay(lab, *EXTENSIONS, *options, suite=suite), Camera(SSRC)
    first, lost, last = relay.seal(camera.frame(packets=3))
    relay.feed([first, last])
    relay.wait_for_request(lost)
    relay.feed([relay.seal_rtx(lost, RTX_SSRC) if options == RTX else lost])
    relay.forward(camera.frame(packets=1))
    assert arrived(relay) == expected
    assert relay.stop()["delivered_rtp"] == 4


def test_feedback_follows_a_relay_that_numbers_anew(lab):
    relay, camera = ScriptedRelay(lab, *EXTENSIONS, "--nack"), Camera(SSRC)
    first, lost, last = relay.seal(camera.frame(packets=3))
    relay.feed([first, last])
    relay.wait_for_request(lost)
    relay.number -= 5000
    relay.forward(camera.frame(packets=20))
    assert arrived(relay)[-10:] == [True] * 10


@pytest.mark.parametrize("suite", [DOUBLE_128, GCM_128])
@pytest.mark.parametrize("privacy", [(), ("--cryptex", "required")])
def test_probes_are_reported_and_nothing_else(lab, suite, privacy):
    relay = ScriptedRelay(lab, *EXTENSIONS, *RTX, *privacy, "--nack", suite=suite)
    relay.forward(Camera(SSRC).frame(packets=1))
    probes = [relay.seal_probe(ssrc) for ssrc in (0, 0, 0, RTX_SSRC, RTX_SSRC, RTX_SSRC)]
    relay.feed(probes[n] for n in (0, 2, 3, 5))
    assert arrived(relay) == [True, True, False, True, True, False, True]
    assert list(relay.next_blocks()) == [SSRC]
    counters = relay.stop()
    assert (counters["received_probes"], counters["delivered_rtp"]) == (4, 1)
    assert counters["drops"] == {} and counters["sent_nacks"] == counters["received_rtx"] == 0


def test_none_without_the_option(lab):
    relay = ScriptedRelay(lab)
    relay.forward(Camera(SSRC).frame())
    relay.next_blocks()
    assert relay.stop()["delivered_rtp"] == 2 and relay.heard(feedback.TRANSPORT) == []
