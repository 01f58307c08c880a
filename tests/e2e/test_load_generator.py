"""The generator of bench/wire must notice a relay whose output is wrong. No speed is asserted."""
import json

import pytest

from harness import new_key
from harness.process import BUILD


@pytest.mark.parametrize("right_key, offload", [
    (True, {}), (False, {}), (True, {"gso": False, "gro": True})])
def test_generator_verifies_the_output(lab, relay, right_key, offload):
    if offload.get("gro"):
        lab.network.require_root()
        relay.host.run("ethtool", "-K", "eth0", "tx-udp-segmentation", "on")
    source = relay.join("source", publish=[{"ssrc": 7}])
    sink = relay.join("sink", subscribe=[{"ssrc": 7, "first_seq": 1000}])
    plan = {
        "rate": 2000, "seconds": 0.1, "payload": 160, "burst": 4, "late_ms": 1000,
        "send_from": source.socket.getsockname(), "receive_at": sink.socket.getsockname(),
        "send_suite": source.suite, "receive_suite": sink.suite, **offload,
        "streams": [{"ssrc": 7, "relay": relay.address_for(source.socket.family),
                     "send_key": source.rx_key.hex(),
                     "receive_key": (sink.tx_key if right_key else new_key(sink.suite)).hex()}]}
    source.socket.close()
    sink.socket.close()
    done = lab.network.hub.run(BUILD / "bench/wire/twinhop-load", input=json.dumps(plan),
                               check=False)
    counts = json.loads(done.stdout.splitlines()[-1])
    assert 0 < counts["received"] == counts["sent"] <= counts["planned"] == 200
    assert (done.returncode, counts["verified"] > 0) == (0 if right_key else 1, right_key)
    relay.wait_for(tx_packets=counts["sent"])
