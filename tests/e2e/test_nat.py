"""Peers whose address is learned, and moves."""
import contextlib

import pytest

from harness import Endpoint, keygen, new_key, originals, rtcp, wait_until


def talkers(relay, **mobile_options):
    return (relay.join("mobile", publish=[{"ssrc": 1}], subscribe="all", **mobile_options),
            relay.join("fixed", publish=[{"ssrc": 2}], subscribe="all"))


def assert_hears(listener, speaker):
    sent = speaker.send_many(5)
    assert originals(listener.receive_many(5)) == sent


def wait_for_address(peer, address):
    wait_until(lambda: peer.state().get("address") == address, f"the relay to learn {address}")


def test_latching(any_relay):
    mobile, fixed = talkers(any_relay, roaming=True)
    seen = mobile.protect(mobile.packet())
    mobile.send_raw(seen)
    fixed.receive()
    old_address, old_socket = mobile.address, mobile.rebind()

    with any_relay.dropping(auth=1, replay=1):
        mobile.send_raw(bytes(mobile.packet(size=80)))
        mobile.send_raw(seen)
    assert mobile.state()["address"] == old_address
    sent = fixed.send()
    old_socket.settimeout(10)
    assert mobile.open(old_socket.recv(2000)).original == sent

    assert_hears(fixed, mobile)
    wait_for_address(mobile, mobile.address)
    assert_hears(mobile, fixed)


def test_latching_only_if_allowed(relay):
    mobile, _ = talkers(relay)
    old_address = mobile.address
    mobile.rebind()
    with relay.dropping(unknown_stream=1):
        mobile.send()
    assert mobile.state()["address"] == old_address


def test_a_delayed_packet_does_not_move_a_peer_back(relay):
    mobile, fixed = talkers(relay, roaming=True)
    delayed = mobile.protect(mobile.packet())
    old_socket = mobile.rebind()
    assert_hears(fixed, mobile)
    wait_for_address(mobile, mobile.address)
    old_socket.sendto(delayed, relay.address_for(old_socket.family))
    relay.wait_for(rx_packets=6)
    assert_hears(mobile, fixed)


def send_report(peer, ssrc, index):
    peer.send_raw(peer.outer.reference.protect_rtcp(bytes(rtcp.receiver_report(ssrc)), index))


@contextlib.contextmanager
def sending_from(peer, socket):
    usual, peer.socket = peer.socket, socket
    yield
    peer.socket = usual


@pytest.mark.parametrize("was_talking", [False, True])
def test_reports_with_a_low_index_move_a_peer_that_sends_no_rtp(relay, was_talking):
    mobile, fixed = talkers(relay, roaming=True, rtcp_ssrc=7)
    if was_talking:
        assert_hears(fixed, mobile)
    send_report(mobile, 1, 600)
    relay.sync()
    mobile.rebind()
    for index in 1, 2, 3:
        send_report(mobile, 7, index)
    wait_for_address(mobile, mobile.address)
    assert_hears(mobile, fixed)


def test_a_late_report_moves_no_peer(relay):
    mobile, _ = talkers(relay, roaming=True)
    send_report(mobile, 1, 5)
    with relay.dropping(), sending_from(mobile, mobile.host.socket(mobile.host.ips[4])):
        send_report(mobile, 1, 4)
    assert mobile.state()["address"] == mobile.address


def test_a_peer_moves_under_its_old_key_too(relay):
    mobile, fixed = talkers(relay, roaming=True)
    assert_hears(fixed, mobile)
    wire = mobile.protect(mobile.packet())
    mobile.put(rx_key=new_key(mobile.suite))
    mobile.rebind()
    mobile.send_raw(wire)
    wait_for_address(mobile, mobile.address)


def test_rtcp_from_its_own_port_diverts_no_media_even_on_hold(relay):
    phone, fixed = talkers(relay, roaming=True)
    rtcp_socket = phone.host.socket(phone.host.ips[4])
    with relay.api.events() as next_event:
        for index in range(5):
            assert_hears(fixed, phone)
            with sending_from(phone, rtcp_socket):
                send_report(phone, 1, index)
            relay.sync()
            assert_hears(phone, fixed)
        assert_hears(fixed, phone)

        start = relay.api.get("/v1/status")["uptime_s"]
        wait_until(lambda: relay.api.get("/v1/status")["uptime_s"] >= start + 2, "RTP to pause")
        with sending_from(phone, rtcp_socket):
            send_report(phone, 1, 5)
        assert relay.sync()["rtcp_received"] == 6
        assert_hears(phone, fixed)

        phone.rebind()
        assert_hears(fixed, phone)
        assert next_event("peer_moved")["address"] == phone.address


@pytest.mark.parametrize("driver", ["udp", "af_xdp"])
@pytest.mark.parametrize("behind_nat", [False, True])
def test_a_peer_with_an_rtcp_port_has_all_its_rtcp_there(lab, driver, behind_nat):
    relay = lab.relay(driver=driver)
    hub = lab.network.hub
    rtcp_socket = hub.socket(hub.ips[4])
    phone, fixed = talkers(relay, roaming=behind_nat,
                           rtcp_port=9 if behind_nat else rtcp_socket.getsockname()[1])
    with sending_from(phone, rtcp_socket):
        phone.send_rtcp(rtcp.sender_report(1))
        assert fixed.receive_rtcp(rtcp.SR).ssrc == 1
        fixed.send_rtcp(rtcp.sender_report(2))
        assert phone.receive_rtcp(rtcp.SR).ssrc == 2
    assert_hears(phone, fixed)
    assert phone.drain_rtcp() == []


@pytest.mark.parametrize("driver", ["udp", "af_xdp"])
def test_a_call_through_a_nat_that_rebinds(lab, driver):
    relay = lab.relay(driver=driver)
    router, home = lab.network.host(addressed=False), lab.network.bare_host()
    lab.network.connect(router, "lan0", home, "eth0")
    router.ip("address add 192.168.77.1/24 dev lan0")
    router.sysctl("net.ipv4.ip_forward", 1)
    home.ip("address add 192.168.77.2/24 dev eth0", "route add default via 192.168.77.1")
    mobile, fixed = talkers(relay, host=home, ip="192.168.77.2", address=None)
    with relay.dropping(no_address=1):
        fixed.send()

    def talk_and_locate():
        assert_hears(fixed, mobile)
        return mobile.state().get("address")

    for ip, port in ("10.77.0.200", 40000), ("10.77.0.200", 40001), ("10.77.0.201", 40002):
        # Masquerading forgets its mappings when the outside address goes.
        router.ip("address flush dev eth0", f"address add {ip}/24 dev eth0")
        router.nft(f"""flush ruleset
            add table ip nat
            add chain ip nat out {{ type nat hook postrouting priority srcnat; }}
            add rule ip nat out oifname eth0 meta l4proto udp masquerade to :{port}
            """)
        # The relay limits how often a peer moves, so the call goes on meanwhile.
        wait_until(lambda: talk_and_locate() == f"{ip}:{port}", f"a move to {ip}:{port}")
        assert_hears(mobile, fixed)
    assert relay.drops() == {"no_address": 1}


def test_endpoints_with_no_address_are_found_before_they_send(lab, relay):
    """More of them than the relay would try in turn, and one that will publish later."""
    names = [f"viewer{number}" for number in range(9)]
    keys = keygen(lab, "speaker=1111", *names)
    endpoints = [Endpoint(relay, keys, name, address=None) for name in ["speaker", *names]]
    for endpoint in endpoints[0], endpoints[-1]:
        endpoint.start("receive", "--to", f"127.0.0.1:{lab.free_port()}")
        wait_until(lambda: relay.api.get(endpoint.path)["state"].get("address") == endpoint.address,
                   "the relay to learn the endpoint's address")
        endpoint.stop()
