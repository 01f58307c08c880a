"""The operator's tool, and the offers that it is given."""
import base64
import json
import os

from .process import program, wait_until
from .suites import encode_key


class Tool:
    def __init__(self, lab, socket):
        self.lab = lab
        self.env = {**os.environ, "TWINHOP_SOCKET": str(socket), "TERM": "xterm"}

    def run(self, *arguments, status=0, input=""):
        done = self.lab.network.hub.run(program("twinhop"), *arguments, input=input, check=False,
                                        env=self.env, cwd=self.lab.directory)
        assert done.returncode == status, done.stderr
        assert "Sanitizer" not in done.stderr
        return done

    def __call__(self, *arguments, status=0, input=""):
        """Returns standard output or, for a command that is meant to fail, standard error."""
        done = self.run(*arguments, status=status, input=input)
        return done.stderr if status else done.stdout

    def json(self, *arguments):
        return json.loads(self(*arguments, "--json"))

    def rows(self, *arguments):
        return [line.split() for line in self(*arguments).splitlines()]

    def spawn(self, *arguments, ready="", **popen):
        process = self.lab.spawn(program("twinhop"), *arguments, env=self.env, **popen)
        wait_until(lambda: ready in process.log, lambda: f"{ready!r} in {process.log!r}")
        return process


def offer(peer, *lines, key=None, session=()):
    ip, port = peer.socket.getsockname()
    return "\r\n".join([
        "v=0", f"o=- 1 1 IN IP4 {ip}", "s=-", f"c=IN IP4 {ip}", "t=0 0", *session,
        f"m=audio {port} RTP/SAVPF 111", "a=rtpmap:111 opus/48000/2", "a=rtcp-mux",
        f"a=crypto:7 {peer.suite} inline:{encode_key(key or peer.rx_key)}", *lines, ""])


def answered_key(answer):
    return base64.b64decode(answer.split("inline:")[1].split()[0])
