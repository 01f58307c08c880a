"""Slow links, made of the kernel's token bucket filter."""
import itertools
import json

_classes = itertools.count(2)


class Downlink:
    """Limits what the bridge sends to a host of `lab.network.host()`, or to some of its UDP ports.

    A host may have several. The rate counts Ethernet frames. The queue holds 200 ms and a burst.
    """

    def __init__(self, lab, host, kbps, ports=None):
        lab.network.require_root()
        self._hub, self._device = lab.network.hub, host.bridge_port
        self._class = next(_classes)
        # HTB only sorts the packets. Those that no filter takes pass it unshaped.
        if "htb" not in self._tc("qdisc show"):
            self._tc("qdisc add", "root handle 1: htb")
        self._tc("class add", f"parent 1: classid 1:{self._class} htb rate 10gbit quantum 60000")
        self.set_rate(kbps)
        for match in [f"match ip dport {port} 0xffff" for port in ports] if ports else [""]:
            self._tc("filter add", "parent 1: protocol ip u32 match ip protocol 17 0xff "
                                   f"{match} flowid 1:{self._class}")

    def set_rate(self, kbps):
        self._tc("qdisc replace", f"parent 1:{self._class} handle {self._class}: "
                                  f"tbf rate {kbps}kbit burst 8kb latency 200ms")

    def counters(self):
        """The `bytes` and `packets` that have passed, the `drops`, and the `backlog` in bytes."""
        return next(qdisc for qdisc in json.loads(self._tc("-s -j qdisc show"))
                    if qdisc["handle"] == f"{self._class}:")

    def _tc(self, verb, arguments=""):
        return self._hub.run("tc", *verb.split(), "dev", self._device, *arguments.split()).stdout
