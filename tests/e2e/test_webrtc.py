"""WHIP, WHEP, ICE-lite and DTLS-SRTP against a scripted client. Browsers are in tests/browser."""
import os
import random
import re
import struct
import time
from pathlib import Path

import pytest
from aioice import stun
from OpenSSL import SSL

from harness import (CM_80, GCM_128, GCM_256, ROOT, encode_key, new_key, one_byte, peer_path,
                     wait_until)
from harness.layer import Layer
from harness.webrtc import (LEVEL, PROFILES, Client, assert_flows, assert_refused, counters, is_rtp,
                            mint, pair, posted, request, start, wait_for_counters,
                            wait_until_empty)

CHANGE_CIPHER_SPEC, HANDSHAKE = 20, 22


@pytest.fixture
def relay(lab):
    return start(lab)


# Media


@pytest.mark.parametrize("driver, family, workers",
                         [("udp", 4, 1), ("udp", 6, 2), ("af_xdp", 4, 2), ("af_xdp", 6, 1)])
def test_each_viewer_gets_the_media_in_its_own_terms(lab, driver, family, workers):
    relay = start(lab, driver=driver, family=family, workers=workers)
    publisher = Client(relay, "publish", suite=CM_80).connect()
    viewers = [Client(relay, "watch", suite=suite, video_pt=pt, mid_id=mid_id).connect()
               for suite, pt, mid_id in ((GCM_128, 96, 4), (GCM_256, 120, 9), (CM_80, 100, 2))]
    assert publisher.spec["suite"] == CM_80
    assert publisher.check().attributes["XOR-MAPPED-ADDRESS"] == publisher.socket.getsockname()[:2]
    video = publisher.send(extension=one_byte({4: b"v"}))
    audio = publisher.send(ssrc=publisher.audio, pt=111)
    for viewer, mid_id in zip(viewers, (4, 9, 2)):
        assert f"a=ssrc:{publisher.video} cname:client" in viewer.answer
        for sent, pt, mid in (video, viewer.video_pt, b"v"), (audio, 111, b"a"):
            got = viewer.receive()
            assert (got.ssrc, got.pt, got.payload) == (sent.ssrc, pt, sent.payload)
            assert got.extension == one_byte({mid_id: mid})


def test_a_nack_is_answered_on_the_rtx_stream_of_the_answer(relay):
    publisher, viewer = Client(relay, "publish").connect(), Client(relay, "watch", video_pt=100)
    viewer.connect()
    sent = publisher.send()
    seq = viewer.receive().seq
    viewer.transmit(viewer.tx.libsrtp.protect_rtcp(
        struct.pack("!BBHIIHH", 0x81, 205, 3, 1, sent.ssrc, seq, 0)))
    again = viewer.receive()
    assert viewer.attribute("ssrc-group") == f"FID {sent.ssrc} {again.ssrc}"
    assert (again.pt, again.payload) == (101, struct.pack("!H", seq) + sent.payload)


def test_cryptex_and_encrypted_extensions_are_used_when_offered(relay):
    publisher, by_cryptex, by_element = (Client(relay, role)
                                         for role in ("publish", "watch", "watch"))
    for client in publisher, by_cryptex:
        client.offer = client.offer.replace("a=rtcp-mux\r\n", "a=rtcp-mux\r\na=cryptex\r\n")
        assert client.connect().answer.count("a=cryptex") == 2
    encrypted = f"a=extmap:7 urn:ietf:params:rtp-hdrext:encrypt {LEVEL}"
    by_element.offer = by_element.offer.replace("a=extmap:1 ", f"{encrypted}\r\na=extmap:1 ")
    assert encrypted in by_element.connect().answer
    by_element.rx = Layer(GCM_128, by_element.rx.key, [7])

    level = b"\x2a"
    publisher.send(ssrc=publisher.audio, pt=111, extension=one_byte({1: level}), cryptex=True)
    assert b"\x10" + level in by_cryptex.receive().extension.body
    assert by_cryptex.wire[12:14] == b"\xc0\xde"
    assert b"\x70" + level in by_element.receive().extension.body


def test_a_configured_peer_receives_a_publisher(relay):
    publisher = Client(relay, "publish").connect()
    recorder = relay.join("recorder", suite=GCM_256, subscribe="all")
    sent = publisher.send()
    assert recorder.receive().original.payload == sent.payload


def test_a_viewer_of_a_publisher_without_audio_gets_an_inactive_section(relay):
    publisher = Client(relay, "publish")
    publisher.offer = re.sub(r"m=audio.*?(?=m=video)", "", publisher.offer, flags=re.S)
    publisher.offer = publisher.offer.replace("BUNDLE a v", "BUNDLE v")
    publisher.connect()
    viewer = Client(relay, "watch").connect()
    assert re.findall(r"a=(inactive|sendonly)", viewer.answer) == ["inactive", "sendonly"]
    assert_flows(publisher, viewer)


# ICE


def test_checks_that_are_not_authentic_get_no_answer(relay):
    client = posted(relay)
    good = client.check_message()
    for bad in (client.check_message(password="w" * 32),
                client.check_message(USERNAME=f"{'0' * 16}:{client.ufrag}"),
                client.check_message(USERNAME=f"{client.attribute('ice-ufrag')}:other"),
                good[:-1] + bytes([good[-1] ^ 1]), good[:-4]):
        client.transmit(bad)
    client.transmit(client.flight())
    wait_for_counters(relay, stun_auth=1, unknown_ufrag=2, bad_stun=2, unchecked_address=1)
    assert relay.stats()["tx_attempts"] == 0 and not list(client.pending())


@pytest.mark.parametrize("attributes, code", [({"ICE-CONTROLLED": 1}, 487), ({"LIFETIME": 1}, 420)])
def test_a_refused_check_opens_no_path(relay, attributes, code):
    client = posted(relay)
    response = client.check(**attributes)
    assert response.message_class == stun.Class.ERROR
    assert response.attributes["ERROR-CODE"][0] == code
    client.transmit(client.flight())
    wait_for_counters(relay, stun_refused=1, unchecked_address=1)


def test_only_a_fresh_nomination_moves_a_peer(relay):
    publisher, viewer = pair(relay)
    old, new = viewer.socket, viewer.new_socket()
    copied = viewer.check_message()
    viewer.transmit(copied)
    viewer.next(lambda data: data[8:20] == copied[8:20])

    viewer.socket = new
    viewer.transmit(copied)
    viewer.transmit(viewer.check_message(password="w" * 32))
    viewer.check(nominate=False)
    wait_for_counters(relay, stun_replay=1, stun_auth=1)
    viewer.socket = old
    assert_flows(publisher, viewer)

    for client, socket in (viewer, new), (publisher, publisher.new_socket()):
        client.socket = socket
        client.check()
    assert_flows(publisher, viewer)
    viewer.socket = old
    assert not any(map(is_rtp, viewer.pending()))


def test_the_handshake_may_come_before_the_nomination(relay):
    publisher = Client(relay, "publish").connect()
    viewer = posted(relay, "watch")
    viewer.check(nominate=False)
    viewer.handshake()
    wait_for_counters(relay, handshakes=2)
    assert_flows(publisher, viewer)


def test_sessions_without_consent_end_and_the_others_go_on(lab):
    relay = start(lab, {"consent_timeout": 3})
    publisher, viewer = pair(relay)
    silent = Client(relay, "watch").connect()
    posted(relay, "watch")

    def only_two_left():
        publisher.check()
        viewer.check()
        return counters(relay)["sessions"] == 2

    wait_until(only_two_left)
    assert relay.log.count("consent expired") == 2
    silent.wait_for_close()
    assert_flows(publisher, viewer)
    assert not any(map(is_rtp, silent.pending()))
    wait_until_empty(relay)


# DTLS


def test_a_client_hello_from_an_unchecked_address_is_ignored(relay):
    client = posted(relay)
    client.check()
    hello = client.flight()
    stranger = client.new_socket()
    stranger.sendto(hello, client.remote)
    wait_for_counters(relay, unchecked_address=1)
    assert relay.stats()["tx_attempts"] == 1
    client.transmit(hello)
    client.handshake()


def test_the_servers_first_flight_is_sent_again(relay):
    client = posted(relay)
    client.check()
    client.transmit(client.flight())

    def server_hello(data):
        return data[0] == HANDSHAKE and data[13] == 2

    lost, again = client.next(server_hello), client.next(server_hello)
    assert again[25:59] == lost[25:59] and again[5:11] > lost[5:11]
    client.dtls.bio_write(again)
    client.handshake()


def test_the_servers_last_flight_is_sent_again(relay):
    lost = []

    def lose_the_first(data):
        if data[0] == CHANGE_CIPHER_SPEC and not lost:
            lost.append(data)
            return True

    publisher = Client(relay, "publish").connect(lose=lose_the_first)
    assert lost and counters(relay)["handshakes"] == 1
    assert_flows(publisher, Client(relay, "watch").connect())


@pytest.mark.parametrize("fault, reason", [("fingerprint", "fingerprint"),
                                           ("no certificate", "certificate")])
def test_a_client_without_the_offered_certificate_gets_no_media(relay, fault, reason):
    publisher = Client(relay, "publish").connect()
    viewer = Client(relay, "watch", certified=fault != "no certificate")
    if fault == "fingerprint":
        viewer.offer = re.sub(r"sha-256 \S+", "sha-256 " + ":".join(["AB"] * 32), viewer.offer)
    viewer.post()
    viewer.check()
    with pytest.raises(SSL.Error, match="alert"):
        viewer.handshake()
    wait_for_counters(relay, handshakes_failed=1)
    assert reason in relay.log.splitlines()[-1]
    publisher.send()
    wait_until(lambda: publisher.spec["state"]["rx_packets"] == 1)
    assert not any(map(is_rtp, viewer.pending())) and counters(relay)["sessions"] == 1


def test_a_double_profile_is_never_chosen(relay):
    """OpenSSL cannot offer one, so the ClientHello is edited, and only the reply is looked at."""
    client = posted(relay, profiles=b":".join(PROFILES.values()))
    client.check()
    hello, offered = client.flight(), b"\x00\x06\x00\x07\x00\x08\x00\x01"
    assert offered in hello
    client.transmit(hello.replace(offered, b"\x00\x06\x00\x09\x00\x0a\x00\x01"))
    use_srtp = re.search(b"\x00\x0e\x00\x05\x00\x02(..)\x00",
                         client.next(lambda data: data[0] == HANDSHAKE), re.S)
    assert use_srtp[1] == b"\x00\x01"


def test_a_handshake_with_no_shared_profile_ends_the_session(relay):
    client = posted(relay, profiles=b"SRTP_AES128_CM_SHA1_32")
    client.check()
    client.handshake()
    wait_until_empty(relay)
    assert "no SRTP profile" in relay.log


def test_junk_from_a_checked_address_does_not_end_a_session(relay):
    publisher, viewer = pair(relay)
    chance = random.Random(1)
    for number in range(400):
        body = chance.randbytes(chance.choice([0, 1, 2, 8, 23, 24, 25, 200]))
        viewer.transmit(struct.pack("!BHHHIH", chance.randrange(20, 26), 0xfefd, number % 2, 0,
                                    100 + number, len(body)) + body)
        if number % 50 == 0:
            viewer.check()
    viewer.check()
    assert_flows(publisher, viewer)


# The end of a session


@pytest.mark.parametrize("how", ["DELETE", "close_notify", "peer", "room", "token"])
def test_a_publishers_end_frees_it_and_its_viewers(relay, how):
    token = mint(relay, "publish")
    publisher = Client(relay, "publish", token=token["token"]).connect()
    viewer = Client(relay, "watch").connect()
    unconnected = posted(relay, "watch")
    {"DELETE": publisher.delete, "close_notify": publisher.close,
     "peer": lambda: relay.api.delete(peer_path("room", "camera")),
     "room": lambda: relay.api.delete("/v1/rooms/room"),
     "token": lambda: relay.api.delete(f"/v1/rooms/room/tokens/{token['id']}")}[how]()
    wait_until_empty(relay)
    for client in publisher, viewer:
        client.wait_for_close()
    assert_refused(unconnected.delete(), 404, "not_found")
    viewer.transmit(viewer.check_message())
    wait_for_counters(relay, unknown_ufrag=1)
    assert_flows(*pair(relay))


def test_a_viewers_end_leaves_the_others(relay):
    publisher, viewer = pair(relay)
    leaving = Client(relay, "watch").connect()
    assert_refused(request(relay, "DELETE", leaving.location, token=viewer.token), 401,
                   "unauthorized")
    assert leaving.delete().status == 200
    assert_flows(publisher, viewer)
    assert relay.api.get("/v1/status")["peers"] == counters(relay)["sessions"] == 2


def test_a_session_never_touches_the_operators_peer(relay):
    relay.join("mine", suite=GCM_128)
    assert_refused(Client(relay, "publish", peer="mine").post(), 409, "name_taken")
    publisher = Client(relay, "publish").connect()
    assert_refused(Client(relay, "publish").post(), 409, "name_taken")
    relay.api.put(peer_path("room", "camera"), {
        "address": "127.0.0.1:9", "suite": GCM_128,
        "rx_key": encode_key(new_key(GCM_128)), "tx_key": encode_key(new_key(GCM_128))})
    publisher.transmit(publisher.check_message())
    publisher.wait_for_close()
    assert publisher.spec["address"] == "127.0.0.1:9" and counters(relay)["sessions"] == 0


@pytest.mark.parametrize("crash", [False, True])
def test_sessions_and_tokens_end_with_the_daemon(relay, crash):
    publisher, viewer = pair(relay)
    relay.restart(crash)
    if not crash:
        viewer.wait_for_close()
    wait_until_empty(relay)
    assert relay.api.get("/v1/status")["refused_peers"] == 0
    assert_refused(publisher.post(), 401, "unauthorized")
    assert_flows(*pair(relay))


def test_many_sessions_leave_no_memory_behind(relay):
    process = Path("/proc", str(relay.process.popen.pid))

    def resident_kib():
        return int(re.search(r"RssAnon:\s*(\d+)", (process / "status").read_text())[1])

    def churn(rounds):
        for _ in range(rounds):
            client = Client(relay, "publish", token=token).connect()
            assert client.delete().status == 200
            client.socket.close()

    if "libasan" in (process / "maps").read_text():
        limit = float("inf")  # Its quarantine grows, and it reports leaks at exit by itself.
    else:
        limit = 3000  # KiB: about half of what 100 live sessions take.
    token = mint(relay, "publish")["token"]
    churn(20)
    before = resident_kib()
    churn(100)
    wait_until_empty(relay)
    assert resident_kib() - before < limit


# Tokens and HTTP


def test_a_token_admits_to_one_room_in_one_role(lab):
    admin = os.urandom(16).hex()
    (lab.directory / "token").write_text(admin)
    relay = start(lab, control={"listen": f"127.0.0.1:{lab.free_port()}",
                                "token_file": str(lab.directory / "token")})
    Client(relay, "publish").connect()
    for role, other in ("publish", "watch"), ("watch", "publish"):
        good = mint(relay, role)
        for token, status in ((admin, 401), (good["id"], 401), (good["token"][:-1], 401),
                              (mint(relay, other)["token"], 403),
                              (mint(relay, role, room="other")["token"], 403)):
            assert Client(relay, role, token=token).post().status == status
        assert good["token"] not in relay.log
    answer = request(relay, "POST", "/whep/room/camera", b"")
    assert_refused(answer, 401, "unauthorized")
    assert answer.headers["WWW-Authenticate"] == "Bearer"
    assert request(relay, "GET", "/v1/status", token=admin).status == 404
    assert counters(relay)["sessions"] == 1


@pytest.mark.parametrize("revoke", [False, True])
def test_an_expired_token_admits_nobody_but_its_session_goes_on(relay, revoke):
    token = mint(relay, "publish", ttl_s=3)
    assert abs(token["expires"] - time.time() - 3) < 20
    publisher = Client(relay, "publish", token=token["token"]).connect()
    mint(relay, "watch", ttl_s=3)
    wait_until(lambda: counters(relay)["tokens"] == 1, "the unused token to go")
    assert_refused(Client(relay, "publish", peer="b", token=token["token"]).post(), 401,
                   "unauthorized")
    assert publisher.check().message_class == stun.Class.RESPONSE
    if revoke:
        relay.api.delete(f"/v1/rooms/room/tokens/{token['id']}")
    else:
        assert publisher.delete().status == 200
    assert counters(relay)["sessions"] == counters(relay)["tokens"] == 0


def test_bad_token_requests_name_their_fault(lab, relay):
    for body, field in (({}, "role"), ({"role": "admin"}, "role"),
                        ({"role": "watch", "ttl_s": 0}, "ttl_s"), ({"role": "watch", "x": 1}, "x")):
        answer = relay.api.request("POST", "/v1/rooms/room/tokens", body)
        assert (answer.status, answer.error["field"]) == (400, field)
    token = mint(relay, "watch")
    assert relay.api.request("DELETE", f"/v1/rooms/other/tokens/{token['id']}").status == 404
    off = lab.relay().api.request("POST", "/v1/rooms/room/tokens", {"role": "watch"})
    assert (off.status, off.error["code"]) == (409, "webrtc_off")


def test_sessions_are_capped(lab):
    relay = start(lab, {"max_sessions": 14})
    Client(relay, "publish").connect()
    token = mint(relay, "watch", max_sessions=12)["token"]
    viewers = [posted(relay, "watch", token=token) for _ in range(12)]
    assert len({viewer.location for viewer in viewers}) == 12
    assert re.fullmatch("/sessions/[0-9a-f]{32}", viewers[0].location)
    assert_refused(Client(relay, "watch", token=token).post(), 429, "too_many_sessions", "12")
    posted(relay, "watch")
    full = Client(relay, "watch").post()
    assert_refused(full, 503, "too_many_sessions", "14")
    assert full.headers["Retry-After"]
    viewers[0].delete()
    posted(relay, "watch", token=token)


def test_offers_that_cannot_be_served_are_refused_with_the_cause(relay):
    def refusal(role, pattern, replacement):
        client = Client(relay, role)
        client.offer, count = re.subn(pattern, replacement, client.offer)
        assert count
        return client.post()

    for pattern, replacement, words in [
            ("VP8|opus", "H265", "VP8 or H.264"),
            ("a=group.*\n", "", "BUNDLE"), ("a=rtcp-mux.*\n", "", "rtcp-mux"),
            ("a=fingerprint.*\n", "", "fingerprint"), ("a=ice-.*\n", "", "ice-ufrag"),
            (r"sha-256 (\S{59})\S*", r"sha-1 \1", "sha-256"), ("actpass", "holdconn", "setup"),
            ("t=0 0", "t=0 0\r\na=ice-lite", "full agent"), ("sendonly", "recvonly", "sendonly"),
            ("a=mid:v", "a=mid:v\r\na=simulcast:send h;l", "simulc"),
            ("UDP/TLS/RTP/SAVPF", "RTP/AVP", "protocol"), ("(?s)a=group.*", "", "no m=")]:
        assert_refused(refusal("publish", pattern, replacement), 422, "unsupported_offer", words)
    assert_refused(refusal("publish", "VP8/90000", "VP8"), 400, "bad_sdp", "line ")
    assert_refused(refusal("publish", r"\Z", "a=x\r\n" * 60000), 413, "too_large")
    wait_until_empty(relay)

    assert_refused(Client(relay, "watch").post(), 409, "not_publishing")
    publisher = posted(relay)
    assert_refused(Client(relay, "watch").post(), 409, "not_publishing")
    publisher.check()
    publisher.handshake()
    assert_refused(refusal("watch", "VP8|opus", "H264"), 422, "unsupported_offer", "the VP8")
    assert_refused(refusal("watch", "recvonly", "sendonly"), 422, "unsupported_offer", "recvonly")
    twin = Client(relay, "publish", peer="twin")
    twin.offer = publisher.offer
    assert_refused(twin.post(), 409, "ssrc_in_use")
    relay.api.put("/v1/drain")
    assert_refused(Client(relay, "publish", room="new").post(), 503, "draining")
    assert counters(relay)["sessions"] == 1


def test_http_follows_rfc_9725(relay):
    client = posted(relay, room="a/b ü", peer="<b>")
    assert client.spec["publish"]
    options = request(relay, "OPTIONS", client.endpoint)
    assert options.status == 200 and options.headers["Accept-Post"] == "application/sdp"
    assert "Authorization" in options.headers["Access-Control-Allow-Headers"]
    assert "Location" in options.headers["Access-Control-Expose-Headers"]
    options = request(relay, "OPTIONS", client.location)
    assert "DELETE" in options.headers["Access-Control-Allow-Methods"]
    for path in client.endpoint, client.location:
        answer = request(relay, "GET", path)
        assert (answer.status, answer.body) == (204, b"")
    assert_refused(request(relay, "PUT", client.location, b"", client.token), 405,
                   "method_not_allowed", "DELETE")
    assert_refused(request(relay, "POST", client.endpoint, b"{}", client.token,
                           {"Content-Type": "application/json"}), 415, "unsupported_media_type")
    assert_refused(request(relay, "GET", "/"), 404, "no_route", "webrtc.page")


def test_clients_are_told_the_public_address(lab):
    relay = start(lab, port={"public_address": "127.0.0.2:6000"})
    assert posted(relay).remote == ("127.0.0.2", 6000)


@pytest.mark.parametrize("change, words", [
    ({"webrtc": {"listen": "0.0.0.0:8443"}}, "tls"), ({"webrtc": {"page": True}}, "webrtc.listen"),
    ({"port": {"driver": "udp", "listen": "0.0.0.0:5004"}}, "public_address")])
def test_a_bad_section_is_refused(lab, change, words):
    relay = start(lab, start=False)
    relay.config.update(change)
    check = relay.spawn("--check")
    assert check.wait() != 0 and words in check.log


def test_the_manual_has_every_counter_metric_and_error(relay):
    manual = (ROOT / "docs/webrtc.md").read_text()
    metrics = re.findall(r"# TYPE (twinhop_webrtc\w+)",
                         relay.api.request("GET", "/metrics").body.decode())
    sources = "".join(path.read_text() for path in (ROOT / "lib/control/webrtc").rglob("*.[ch]"))
    codes = re.findall(r'(?:\b[45]\d\d|HTTP_\w+),\s*"(\w+)",', sources)
    assert metrics and codes
    for name in {*counters(relay), *metrics, *codes} - {"no_memory", "invalid"}:
        assert f"`{name}`" in manual
