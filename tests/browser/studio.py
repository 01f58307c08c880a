"""A relay that serves its page, a Chromium on another host, and the page as a person uses it."""
import json
import random
from urllib.parse import urlencode

from chromium import Chromium
from harness import wait_until
from harness.webrtc import mint

WIDTH, HEIGHT, FPS = 320, 240, 15
# The camera's picture: this colour, beside noise that costs as many bits as the encoder will give.
COLOUR_YUV, COLOUR_RGB = (81, 90, 240), (255, 0, 0)
WEB_IP = "10.78.0.2"


def write_film(path, width, height, fps):
    chance = random.Random(1)
    luma, blue, red = COLOUR_YUV
    grain = bytes(96 + value // 4 for value in range(256))
    half = width // 2
    with open(path, "wb") as film:
        film.write(f"YUV4MPEG2 W{width} H{height} F{fps}:1 Ip A1:1 C420jpeg\n".encode())
        for _ in range(fps):
            film.write(b"FRAME\n")
            for _ in range(height):
                film.write(bytes([luma]) * half + chance.randbytes(half).translate(grain))
            for value in blue, red:
                film.write((bytes([value] * (half // 2) + [128] * (half // 2))) * (height // 2))


class Studio:
    def __init__(self, lab, driver, flags=(), film=(WIDTH, HEIGHT, FPS), **webrtc):
        self.lab = lab
        self.host = host = lab.network.host()
        self.relay = lab.relay(driver=driver, start=False)
        webrtc.update(self._listener(host), page=True)
        self.relay.config["webrtc"] = webrtc
        self.relay.start()
        self.origin = f"{'https' if 'tls' in webrtc else 'http'}://{webrtc['listen']}"
        if film:
            write_film(lab.directory / "camera.y4m", *film)
            flags = [*flags, f"--use-file-for-fake-video-capture={lab.directory / 'camera.y4m'}"]
        self.browser = Chromium(lab, host, "--ignore-certificate-errors", *flags)
        self.tokens = {role: mint(self.relay, role)["token"] for role in ("publish", "watch")}

    def _listener(self, browser_host):
        """A link for HTTPS alone: under af_xdp the relay's kernel has no address on the other."""
        if not self.lab.network.private:
            return {"listen": f"127.0.0.1:{self.lab.free_port()}"}
        self.lab.network.connect(browser_host, "web", self.relay.host, "web")
        browser_host.ip("address add 10.78.0.1/24 dev web")
        self.relay.host.ip(f"address add {WEB_IP}/24 dev web")
        browser_host.nft("""
            table inet web { chain input {
                type filter hook input priority 0; iifname web meta l4proto udp drop
            }; }""")
        tls = {name: str(self.lab.directory / f"{name}.pem") for name in ("certificate", "key")}
        browser_host.run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                         "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=relay", "-addext",
                         f"subjectAltName=IP:{WEB_IP}", "-out", tls["certificate"],
                         "-keyout", tls["key"])
        return {"listen": f"{WEB_IP}:8443", "tls": tls}

    def link(self, *roles, **settings):
        tokens = {role: self.tokens[role] for role in roles}
        return f"{self.origin}/#{urlencode({'room': 'room', **tokens, **settings})}"

    def publisher(self, codec="vp8", encrypt=False, **settings):
        link = self.link("publish", "watch", codec=codec, **settings)
        panel = Panel(self.browser.open(link), "publish")
        if encrypt:
            panel.window.run("document.getElementById('encrypt').click()")
        panel.click()
        panel.wait_for("video", "framesSent", 1)
        return panel

    def viewer(self, link=None):
        """A page that is loaded, but whose button is not pressed yet."""
        return Panel(self.browser.open(link or self.link("watch")), "watch")

    def drop_packets(self, match):
        """On the bridge, in both directions."""
        self.lab.network.hub.nft(f"""
            table bridge faults {{ chain forward {{
                type filter hook forward priority 0;
                udp sport {self.relay.port} {match} counter drop
                udp dport {self.relay.port} {match} counter drop
            }}; }}""")

    def drop_rtcp_to_the_relay(self):
        """RTCP is told from the rest by its second byte (RFC 5761 4)."""
        self.lab.network.hub.nft(f"""
            table bridge rtcp {{ chain forward {{
                type filter hook forward priority 0;
                udp dport {self.relay.port} @th,72,8 192-223 drop
            }}; }}""")


class Panel:
    """One half of the page: publish or watch."""

    def __init__(self, window, role):
        self.window, self.role = window, role

    def run(self, body):
        return self.window.run(
            f"const panel = (await import('/page/main.js')).panels.{self.role}; {body}")

    def click(self):
        self.run("panel.button.click()")
        return self

    @property
    def message(self):
        return self.run("return panel.output.value")

    def wait_for_message(self, words):
        wait_until(lambda: words in self.message, lambda: f"{words!r} in {self.message!r}")

    @property
    def invitation(self):
        return self.window.run("return document.getElementById('invitation').href")

    def spoil(self, side, pattern, replacement):
        """Edits the offer on its way to the relay, or the answer on its way back."""
        self.window.run(f"""
            const edit = (side, sdp) => side === "{side}"
                ? sdp.replace(new RegExp({json.dumps(pattern)}, "g"), {json.dumps(replacement)})
                : sdp;
            const send = window.fetch;
            window.fetch = (url, request) =>
                send(url, {{...request, body: request.body && edit("offer", request.body)}});
            const {{prototype}} = RTCPeerConnection, take = prototype.setRemoteDescription;
            prototype.setRemoteDescription = function ({{type, sdp}}) {{
                return take.call(this, {{type, sdp: edit("answer", sdp)}});
            }};""")
        return self

    def streams(self):
        """The browser's figures for each stream, with its `codec`. Lower layers come first."""
        rows = self.run("return [...(await panel.session?.connection.getStats())?.values() ?? []]")
        codecs = {row["id"]: row["mimeType"] for row in rows if row["type"] == "codec"}
        wanted = "outbound-rtp" if self.role == "publish" else "inbound-rtp"
        return sorted(({**row, "codec": codecs.get(row.get("codecId"))} for row in rows
                       if row["type"] == wanted), key=lambda row: row.get("encodingIndex", 0))

    def stats(self):
        """By kind, the figures of its stream, or of its highest layer."""
        return {row["kind"]: row for row in self.streams()}

    def count(self, kind, name):
        """Summed over the layers."""
        return sum(row.get(name, 0) for row in self.streams() if row["kind"] == kind)

    def wait_for(self, kind, name, at_least, **options):
        wait_until(lambda: self.count(kind, name) >= at_least,
                   lambda: f"{name} to reach {at_least} in {self.stats()}; {self.message}",
                   **options)

    def seconds_played(self):
        """How much video and audio it has decoded. Concealed samples do not count."""
        stats = self.stats()
        video, audio = stats.get("video", {}), stats.get("audio", {})
        samples = audio.get("totalSamplesReceived", 0) - audio.get("concealedSamples", 0)
        return min(video.get("framesDecoded", 0) / FPS, samples / 48000)

    def play(self, seconds):
        """Waits until it has played that much more, and checks the picture."""
        self.wait_until_played(self.seconds_played() + seconds)

    def wait_until_played(self, seconds):
        wait_until(lambda: self.seconds_played() >= seconds,
                   lambda: f"{seconds} s of media in {self.stats()}; {self.message}", timeout=60)
        shown = self.run("""
            const canvas = new OffscreenCanvas(4, 4).getContext("2d");
            canvas.drawImage(panel.video, 0, 0, 4, 4);
            return [...canvas.getImageData(0, 2, 1, 1).data]""")
        assert all(abs(got - wanted) < 40 for got, wanted in zip(shown, COLOUR_RGB)), shown
