"""The HTTP interface: every route, and the answers, refusals, events and metrics that it gives."""
import contextlib
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from harness import GCM_128, feedback, one_byte, program, rtcp, wait_until, webrtc
from recording import source_tree, types

PEER = "/v1/rooms/room/peers/a"
NTP = 0xE000_1234_5678_0000


def _answer(request: str, answer: Any) -> Iterator[str]:
    label = f"{request} -> {answer.status}"
    yield f"{label} {answer.headers.get('Content-Type', 'empty')}"
    for header in "Location", "Retry-After", "Allow", "WWW-Authenticate":
        if header in answer.headers:
            yield f"{label} with {header}"
    if answer.status >= 400:
        yield f"{label} {answer.error['code']} at '{answer.error['field']}'"
    elif answer.headers["Content-Type"] == "application/json":
        yield from types(f"{label} ", answer.json)


def _ask(relay: Any, request: str, body: Any = None) -> Iterator[str]:
    """`request` is a method and a path, and then any words that tell it from its like."""
    method, path, *_ = request.split()
    return _answer(request, relay.api.request(method, path, body))


def _fill_state(relay: Any) -> Any:
    """Returns peer a, once it has given the relay cause for every member of a peer's state."""
    extensions = {"1": feedback.AUDIO_LEVEL_URI, "2": feedback.TRANSPORT_URI}
    a, b = (relay.join(name, subscribe="all", extensions=extensions, address=None,
                       publish=[{"ssrc": ssrc, "kind": "audio"}])
            for ssrc, name in enumerate("ab", 1))
    relay.api.put("/v1/rooms/room", {"last_n": 1})
    wait_until(lambda: a.send(a.packet(extension=one_byte({1: feedback.audio_level(-10)})))
               and relay.api.get("/v1/rooms/room").get("speaker") == "a", "a speaker")
    b.send_many(101)
    a.receive_many(101)
    b.send_rtcp(rtcp.sender_report(2, NTP))
    a.receive_rtcp(rtcp.SR)
    a.send_rtcp(feedback.report(1, feedback.Block(2, lsr=feedback.short_ntp(NTP))),
                feedback.transport(1, 2, 0, [7 + number / 100 for number in range(101)]))
    wait_until(lambda: {"rtt_ms", "transport_feedback"} <= set(a.state()), a.state)
    b.send_rtcp(rtcp.receiver_report(2), feedback.bye(2))
    relay.sync()
    return a


def _control(relay: Any, a: Any) -> Iterator[str]:
    for path in "/v1/status", "/v1/stats", "/v1/rooms", "/v1/rooms/room", PEER, "/metrics":
        yield from _ask(relay, f"GET {path}")
    for line in relay.api.request("GET", "/metrics").body.decode().splitlines():
        if line.startswith("twinhop_build_info"):
            yield from (f"twinhop_build_info has {name}" for name in re.findall(r"(\w+)=", line))
        elif not line.startswith("# HELP"):
            yield "metric " + (line[2:] if line[0] == "#" else line.rpartition(" ")[0])

    def spec(**more: Any) -> Any:
        return {**relay.peer("unused").spec, **more}

    other = "/v1/rooms/other/peers/c"
    for request, body in [
        (f"PUT {other}", spec()),
        ("PUT /v1/rooms/other", {"last_n": 2}),
        (f"PUT {other}/subscriptions/5", {"paused": True}),
        (f"DELETE {other}/subscriptions/5", None),
        (f"DELETE {other}/subscriptions/5 again", None),
        (f"PUT {other} with a used key", spec(rx_key=a.spec["rx_key"])),
        (f"PUT {other} with a bad value", spec(publish=[{}])),
        (f"PUT {other} with bad JSON", b"{"),
        (f"PUT {other} with 2 MiB", b" " * (2 << 20)),
        (f"POST {other}", None),
        ("GET /v1/nothing", None),
        ("PUT /v1/rooms/room/peers/c with a used SSRC", spec(publish=[{"ssrc": 1}])),
        ("PUT /v1/rooms/room/peers/c on a single suite",
         spec(suite=GCM_128, subscribe=[{"ssrc": 1}])),
        (f"DELETE {other}", None),
        ("PUT /v1/drain", None),
        (f"PUT {other} while draining", spec()),
        ("DELETE /v1/drain", None),
        *((f"PUT /v1/rooms/crowd/peers/{number}", spec(address=None)) for number in range(9)),
        ("DELETE /v1/rooms/crowd", None),
        ("POST /v1/rooms/room/tokens", {"role": "watch", "ttl_s": 60, "max_sessions": 2}),
    ]:
        yield from _ask(relay, request, body)
    token = webrtc.mint(relay, "publish")
    yield from _answer("DELETE /v1/rooms/room/tokens/ID",
                       relay.api.request("DELETE", f"/v1/rooms/room/tokens/{token['id']}"))
    with contextlib.closing(relay.api.connection()) as connection:
        connection.request("GET", f"{PEER}/capture")
        with connection.getresponse() as capture:
            yield f"GET {PEER}/capture -> {capture.headers['Content-Type']} {capture.read(4).hex()}"
            yield from _ask(relay, f"GET {PEER}/capture again")


def _webrtc(relay: Any) -> Iterator[str]:
    def ask(request: str, *arguments: Any, **options: Any) -> Iterator[str]:
        method, path, *_ = request.split()
        return _answer(request, webrtc.request(relay, method, path, *arguments, **options))

    publisher, viewer, rival = (webrtc.Client(relay, role, room="web")
                                for role in ("publish", "watch", "publish"))
    whip, whep = publisher.endpoint, viewer.endpoint
    yield from ask(f"POST {whep} too early", viewer.offer, viewer.token)
    yield from ask(f"POST {whip} with no token", publisher.offer)
    yield from ask(f"POST {whip} with a viewer's token", publisher.offer, viewer.token)
    yield from ask(f"POST {whip} with no SDP", "hello", publisher.token)
    yield from ask(f"POST {whip} as JSON", "{}", publisher.token,
                   headers={"Content-Type": "application/json"})
    yield from ask(f"POST {whip} with no known codec",
                   publisher.offer.replace("opus", "x").replace("VP8", "y"), publisher.token)
    publisher.connect()
    yield from _answer(f"POST {whip} by another", rival.post())
    yield from _answer(f"POST {whep}", viewer.post())
    yield from ask(f"POST {whep} once too often", viewer.offer, viewer.token)
    yield from ask("GET /")
    for method in "GET", "OPTIONS":
        yield from ask(f"{method} {whip}", token=publisher.token)
        yield from ask(f"{method} {whep}", token=viewer.token)
        yield from _answer(f"{method} /sessions/ID",
                           webrtc.request(relay, method, viewer.location, token=viewer.token))
    yield from _answer("DELETE /sessions/ID", viewer.delete())
    yield from _answer("DELETE /sessions/ID again", viewer.delete())
    yield from _answer("POST /whip/web/second",
                       webrtc.request(relay, "POST", "/whip/web/second", rival.offer, rival.token))


def _events(lines: Any) -> Iterator[str]:
    waiting = {"peer_active", "peer_idle", "peer_moved", "peer_removed", "speaker_changed",
               "stream_ended"}
    while waiting:
        if line := lines.readline().strip():
            event = json.loads(line)
            waiting.discard(event["type"])
            yield from types(f"event {event['type']} ", event)
            if "reason" in event:
                yield f"event {event['type']} because {event['reason']}"


def observe(lab: Any) -> Iterator[str]:
    lab.network.require_root()
    relay = lab.relay(webrtc={"listen": "127.0.0.1:8080", "page": True, "max_sessions": 2})
    with contextlib.closing(relay.api.connection()) as connection:
        connection.request("GET", "/v1/events")
        with connection.getresponse() as lines:
            yield f"GET /v1/events -> {lines.headers['Content-Type']}"
            yield from _control(relay, _fill_state(relay))
            yield from _webrtc(relay)
            yield from _events(lines)


def documented_words() -> Iterator[str]:
    """Each error code and event type that the manual lists and the daemon holds as a string.

    This stands in for those that take a full disk or 2^31 packets to see.
    """
    daemon = Path(program("twinhopd")).read_bytes()
    manual = "".join(path.read_text() for path in source_tree().glob("docs/*.md"))
    codes = re.findall(r"^\| `(\w+)` \| ([45]\d\d)\b", manual, re.M)
    events = re.findall(r"^\| `(\w+)` \|", manual.split("\n## Events\n")[1].split("\n## ")[0], re.M)
    for word, kind in *codes, *((event, "event") for event in events):
        if word.encode() + b"\0" in daemon:
            yield f"{word}: {kind}"
