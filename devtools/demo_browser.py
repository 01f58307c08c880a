"""Runs a relay with its page on loopback, and prints the link."""
import signal
import socket
import sys
import time
from pathlib import Path

from demo_testbed import DemoError, Testbed

ROOM = "demo"
TOKEN_LIFE = 86400


def serve(testbed: Testbed) -> None:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        listen = "%s:%d" % probe.getsockname()
    # The person's browser could not reach a relay in a private namespace.
    testbed.sections["webrtc"] = {"listen": listen, "page": True}
    testbed.start_on_loopback()
    link = f"http://{listen}/#room={ROOM}"
    for role in "publish", "watch":
        answer = testbed.api("POST", f"/v1/rooms/{ROOM}/tokens",
                             {"role": role, "ttl_s": TOKEN_LIFE})
        link += f"&{role}={answer['token']}"
    print(f"\nOpen this in Chromium or Chrome on this machine:\n\n  {link}\n\n"
          "Press Publish, then Watch. Ctrl-C stops the relay.\n", flush=True)

    relay = testbed.children[0]
    shown = len(relay.log)
    while True:
        relay.check()
        news = relay.log[shown:]
        shown += len(news)
        print(news, end="", flush=True)
        time.sleep(0.2)


def main() -> int:
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        signal.signal(number, signal.default_int_handler)
    try:
        with Testbed(Path(sys.argv[1]).resolve()) as testbed:
            serve(testbed)
    except (DemoError, OSError) as error:
        print(f"demo: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\nStopped; everything is cleaned up.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
