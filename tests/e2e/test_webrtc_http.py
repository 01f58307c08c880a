"""Trickle ICE, the forms of HTTP that clients use, and the log of refusals."""
import re
import socket

import pytest

from harness import wait_until
from harness.process import TIMEOUT
from harness.webrtc import Client, assert_flows, assert_refused, pair, posted, request, start

TRICKLE = "application/trickle-ice-sdpfrag"
CANDIDATE = "a=candidate:1 1 udp 2122260223 192.0.2.1 61764 typ host generation 0\r\n"


@pytest.fixture
def relay(lab):
    return start(lab)


def patch(client, fragment, token=None, **headers):
    return request(client.relay, "PATCH", client.location, fragment.encode(), token or client.token,
                   {"Content-Type": TRICKLE,
                    **{name.replace("_", "-"): value for name, value in headers.items()}})


def fragment_for(ufrag):
    return (f"a=ice-ufrag:{ufrag}\r\na=ice-pwd:{'p' * 24}\r\nm=audio 9 RTP/AVP 0\r\na=mid:a\r\n"
            + CANDIDATE)


def test_trickled_candidates_are_accepted(relay):
    client = Client(relay, "publish")
    client.offer = "second".join(client.offer.rsplit(client.ufrag, 1))
    created = client.post()
    tag = created.headers["ETag"]
    assert re.fullmatch(r'"\w+"', tag) and created.headers["Accept-Patch"] == TRICKLE
    assert "ETag" in created.headers["Access-Control-Expose-Headers"]
    for fragment in (fragment_for(client.ufrag), fragment_for("second").replace("\r", ""),
                     CANDIDATE, "a=end-of-candidates"):
        for headers in {}, {"If_Match": tag}, {"If_Match": "*"}, {"If_Match": f'"x", {tag}'}:
            answer = patch(client, fragment, **headers)
            assert (answer.status, answer.body, answer.headers["ETag"]) == (204, b"", None)
            assert answer.headers["Access-Control-Allow-Origin"] == "*"
    options = request(relay, "OPTIONS", client.location).headers
    assert "PATCH" in options["Access-Control-Allow-Methods"]
    assert "If-Match" in options["Access-Control-Allow-Headers"]


def test_a_refused_patch_leaves_the_session_alone(relay):
    publisher, viewer = pair(relay)
    assert_refused(patch(viewer, CANDIDATE, publisher.token), 401, "unauthorized")
    assert_refused(patch(viewer, CANDIDATE, If_Match='"old"'), 412, "precondition_failed")
    assert_refused(patch(viewer, CANDIDATE, Content_Type="text/plain"), 415,
                   "unsupported_media_type")
    assert_refused(patch(viewer, CANDIDATE + "{}"), 400, "bad_sdp", "line 2")
    assert_refused(patch(viewer, CANDIDATE * 1000), 413, "too_large", "65536")
    assert_refused(patch(viewer, fragment_for("anew"), If_Match='"*"'), 422, "ice_restart")
    viewer.check()
    assert_flows(publisher, viewer)
    assert request(relay, "DELETE", viewer.location, None, viewer.token,
                   {"If-Match": '"old"'}).status == 200
    assert_refused(patch(viewer, CANDIDATE), 404, "not_found")


def test_an_offer_may_be_posted_in_any_usual_way(relay):
    client = Client(relay, "publish")
    offer = client.offer.encode()
    for path, body, headers in [
            (client.endpoint + "/", offer, {}), (client.endpoint + "?app=live&x=%2F", offer, {}),
            (client.endpoint, iter([offer[:100], offer[100:]]), {}),
            (client.endpoint, offer, {"Content-Type": "Application/SDP; charset=utf-8"}),
            (client.endpoint, offer, {"Authorization": f"bearer  {client.token}"})]:
        answer = request(relay, "POST", path, body, client.token, headers)
        assert answer.status == 201, answer.body
        location = answer.headers["Location"]
        assert request(relay, "HEAD", location).status == 204
        assert request(relay, "DELETE", location + "/?x", token=client.token).status == 200
    head = request(relay, "HEAD", "/whep/room/camera")
    assert (head.status, head.headers["Content-Type"]) == (204, "application/sdp")

    host, port = relay.config["webrtc"]["listen"].split(":")
    with relay.host.entered(), socket.create_connection((host, port), TIMEOUT) as connection:
        connection.sendall(f"POST {client.endpoint} HTTP/1.1\r\nhost: x\r\nexpect: 100-continue\r\n"
                           f"authorization: Bearer {client.token}\r\ncontent-length: {len(offer)}"
                           "\r\ncontent-type: application/sdp\r\n\r\n".encode())
        assert connection.recv(4096).startswith(b"HTTP/1.1 100")
        connection.sendall(offer)
        assert connection.recv(4096).startswith(b"HTTP/1.1 201")


def test_refusals_are_logged_without_secrets(relay):
    client = posted(relay)
    token = client.token
    for method, path, bearer, body, line in [
            ("POST", f"/whip/room/a?token={token}", token[:-1], b"", "/whip/room/a .* 401 .*token"),
            ("POST", "/whep/room/a", token, b"", "/whep/room/a .* 403 forbidden: .*another role"),
            ("POST", "/whip/room/b", token, b"v=0\n\x1b[2J\n", "/whip/room/b .* 400 bad_sdp: line"),
            ("POST", f"/whip/{token}", token, b"", r"/whip/\(hidden\) .* 404 no_route"),
            ("POST", "/whip/room/%0a", token, b"", "/whip/room/%0a .* 400 invalid"),
            ("PUT", "/whip/room/a", token, b"", "/whip/room/a .* 405 method_not_allowed"),
            ("DELETE", client.location, None, None, r"/sessions/\(hidden\) .* 401 unauthorized")]:
        request(relay, method, path, body, bearer)
        wait_until(lambda: re.search(f"refused {method} {line}", relay.log), line)
    assert len(re.findall(r"refused \w+ \S+ from 127\.0\.0\.1:\d+: ", relay.log)) == 7
    assert token[:32] not in relay.log and "\x1b" not in relay.log


def test_requests_that_reach_no_route_are_logged(relay):
    for headers, line in ({"Content-Length": str(2**21)}, "413"), ({"X": "x" * 20000}, "400"):
        assert request(relay, "POST", "/whip/room/a", None, None, headers).status == int(line)
        wait_until(lambda: re.search(f"refused a request that .*: {line}", relay.log), line)


def test_a_flood_of_refusals_is_counted_and_not_logged(relay):
    def accounted_for():
        left_out = re.findall(r"(\d+) more refused WHIP and WHEP requests", relay.log)
        return relay.log.count("refused POST") + sum(map(int, left_out))

    for _ in range(200):
        request(relay, "POST", "/whip/room/a", b"")
    wait_until(lambda: accounted_for() == 200, "every refusal to be logged or counted")
    assert relay.log.count("refused POST") <= 20 * (relay.log.count("left out") + 1) < 200
