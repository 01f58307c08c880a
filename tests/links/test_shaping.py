"""The shaped links themselves, since a link that limited nothing would pass every other test."""
import select

from harness import wait_until
from shaping import Downlink

SENT = 100


def test_only_the_shaped_port_loses_a_burst(lab):
    host, hub = lab.network.host(), lab.network.hub
    sender, slow, fast = (lab.cleanup.enter_context(owner.socket(owner.ips[4]))
                          for owner in (hub, host, host))
    link = Downlink(lab, host, 400, ports=[slow.getsockname()[1]])
    for receiver in fast, slow:
        for _ in range(SENT):
            sender.sendto(bytes(1000), receiver.getsockname())
    wait_until(lambda: sum(map(link.counters().get, ("packets", "drops"))) == SENT, "the queue")
    passed = link.counters()["packets"]
    assert 0 < passed < SENT / 2
    for receiver, count in (fast, SENT), (slow, passed):
        for _ in range(count):
            assert select.select([receiver], [], [], 5)[0] and receiver.recv(2048)
