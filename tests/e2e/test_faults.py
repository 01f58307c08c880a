"""Faults that need the real daemon. Those of pools and rings are in tests/unit/datapath."""
import contextlib
import ctypes
import os
import signal
import socket
from pathlib import Path

import pytest

from harness import new_key, originals, wait_until
from soak import soak

PTRACE_DETACH, PTRACE_SEIZE, PTRACE_INTERRUPT = 17, 0x4206, 0x4207
WAIT_FOR_ANY_THREAD = 0x40000000


def proc(relay):
    return Path(f"/proc/{relay.process.popen.pid}")


@contextlib.contextmanager
def stalled(relay, worker):
    """Stops one worker's thread, as a debugger would."""
    def ptrace(request):
        return ctypes.CDLL(None).ptrace(request, thread, None, None)

    thread, = (int(task.name) for task in (proc(relay) / "task").iterdir()
               if (task / "comm").read_text().endswith(f"worker-{worker + 1}\n"))
    if ptrace(PTRACE_SEIZE) != 0:
        pytest.skip("stopping one thread needs ptrace")
    try:
        assert ptrace(PTRACE_INTERRUPT) == 0
        os.waitpid(thread, WAIT_FOR_ANY_THREAD)
        yield
    finally:
        ptrace(PTRACE_DETACH)


def assert_flows(a, b):
    sent = a.send_many(10)
    assert originals(b.receive_many(10)) == sent


def test_a_stalled_worker_holds_up_only_its_own_rooms(lab):
    relay = lab.relay(driver="af_xdp", workers=2)
    healthy, (a, b) = relay.pair(room="zero"), relay.pair(room="one")
    assert relay.api.get("/v1/rooms/one")["worker"] == 1
    assert_flows(a, b)
    before = relay.api.get(b.path)

    with stalled(relay, worker=1):
        answer = relay.api.request("PUT", b.path, {**b.spec, "subscribe": []})
        assert (answer.status, answer.error["code"]) == (503, "worker_stalled")
        waiting = a.send_many(10)
        healthy[1].put(tx_key=new_key(b.suite))
        assert_flows(*healthy)
        assert b.drain() == []

    assert originals(b.receive_many(10)) == waiting
    assert {**relay.api.get(b.path), "state": None} == {**before, "state": None}
    assert relay.drops() == {}


@pytest.mark.parametrize("driver", ["udp", "af_xdp"])
def test_what_overflows_the_port_is_counted(lab, driver):
    relay = lab.relay(driver=driver, workers=2)
    a, b = relay.pair()
    assert_flows(a, b)
    # Copies of one packet: more than any receive queue holds, and cheap to make.
    wire = a.protect(a.packet(size=1200))
    relay.process.popen.send_signal(signal.SIGSTOP)
    try:
        os.waitpid(relay.process.popen.pid, os.WUNTRACED)
        for _ in range(30000):
            a.send_raw(wire)
    finally:
        relay.process.popen.send_signal(signal.SIGCONT)

    def accounted():
        stats = relay.stats()
        lost = stats["port"]["rx_missed"] + stats["port"]["rx_no_mbuf"]
        return stats["rx_packets"] + lost >= relay.datagrams_sent and stats
    stats = wait_until(accounted, lambda: f"{relay.datagrams_sent} datagrams in {relay.stats()}")
    assert stats["rx_packets"] < relay.datagrams_sent
    relay.datagrams_sent = stats["rx_packets"]
    relay.sync()
    assert set(relay.drops()) <= {"replay", "handover_full"}
    assert len(b.drain()) == 1
    with relay.dropping():
        assert_flows(a, b)


@pytest.mark.parametrize("family, prefix", [(4, 32), (6, 128)])
def test_a_path_that_refuses_gso_or_has_no_route_costs_the_others_nothing(lab, family, prefix):
    lab.network.require_root()
    relay = lab.relay(family=family)
    a, b = relay.pair()
    narrow, cut_off = (relay.join(name, subscribe="all", host=lab.network.host())
                       for name in ("narrow", "cut off"))
    relay.host.ip(f"route add {narrow.host.ips[family]}/{prefix} dev eth0 mtu lock 1280",
                  f"route add unreachable {cut_off.host.ips[family]}/{prefix}")
    # The packets wait in the socket, so that the worker takes them as one burst.
    relay.process.popen.send_signal(signal.SIGSTOP)
    try:
        os.waitpid(relay.process.popen.pid, os.WUNTRACED)
        sent = a.send_many(20, size=1300)
    finally:
        relay.process.popen.send_signal(signal.SIGCONT)
    assert originals(b.receive_many(20)) == originals(narrow.receive_many(20)) == sent
    wait_until(lambda: relay.stats()["port"]["tx_errors"] >= 20, "the errors to be counted")
    assert cut_off.drain() == []


def test_a_client_that_asks_and_never_reads_is_not_buffered_for(relay):
    def resident_mib():
        return int((proc(relay) / "statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") >> 20

    a, b = relay.pair()
    assert_flows(a, b)
    before = resident_mib()
    requests = b"GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n" * 25000
    with socket.socket(socket.AF_UNIX) as client:
        client.connect(str(relay.api.socket_path))
        client.settimeout(0.5)
        # The relay must stop reading, or hang up, long before all this is sent.
        with pytest.raises((TimeoutError, ConnectionError)):
            for _ in range(64):
                client.sendall(requests)
        b.put(tx_key=new_key(b.suite))
        assert_flows(a, b)
        assert resident_mib() - before < 16


def test_a_short_soak(lab):
    soak(lab, seconds=3, check_memory=False)
