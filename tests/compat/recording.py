"""What a release left behind. A fact is one line of text, and a later build may only add lines."""
import json
import os
import tarfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from harness.nonces import NonceChecker
from harness.process import BUILD

INPUTS = Path(__file__).parent / "inputs"
RELEASES = Path(__file__).parent / "releases"


def source_tree() -> Path:
    """The one that the build under test was made from."""
    info = json.loads((BUILD / "meson-info/meson-info.json").read_text())
    return Path(info["directories"]["source"])


def new_home(lab: Any) -> dict[str, str]:
    """An environment in which an endpoint knows only the files that it is given."""
    home = str(lab.new_directory("home"))
    return {**os.environ, "HOME": home, "XDG_STATE_HOME": home, "STATE_DIRECTORY": home}


def values(path: str, value: Any) -> Iterator[str]:
    """A fact for each value in a JSON document."""
    if isinstance(value, dict):
        for name, member in value.items():
            yield from values(f"{path}.{name}", member)
    elif isinstance(value, list):
        yield f"{path} has {len(value)}"
        for number, item in enumerate(value):
            yield from values(f"{path}[{number}]", item)
    else:
        yield f"{path} = {json.dumps(value, ensure_ascii=False)}"


def types(path: str, value: Any) -> Iterator[str]:
    """A fact for each member's name and type, where the values vary from run to run."""
    if isinstance(value, dict):
        for name, member in value.items():
            yield from types(f"{path}.{name}", member)
    elif isinstance(value, list):
        yield f"{path}: list"
        for item in value:
            yield from types(f"{path}[]", item)
    else:
        yield f"{path}: {type(value).__name__}"


def write_facts(path: Path, facts: Iterable[str]) -> None:
    path.write_text("".join(f"{fact}\n" for fact in sorted(set(facts))))


def read_facts(path: Path) -> list[str]:
    return path.read_text().splitlines()


def assert_kept(released: Iterable[str], now: Iterable[str]) -> None:
    before, after = set(released), set(now)
    assert before, "nothing was recorded"
    assert before <= after, "\n  ".join(["gone or changed:", *sorted(before - after)])


def pack(directory: Path, archive: Path) -> None:
    with tarfile.open(archive, "w:gz") as tar:
        for path in sorted(directory.iterdir()):
            tar.add(path, path.name)


def unpack(archive: Path, directory: Path) -> Path:
    with tarfile.open(archive) as tar:
        tar.extractall(directory)
    return directory


class UsedIndexes(NonceChecker):
    """Also refuses every index up to the highest that the release used under a key and SSRC."""

    def __init__(self, released: dict[str, int]) -> None:
        super().__init__()
        self.released = released
        self.highest: dict[str, int] = {}

    @staticmethod
    def name(protocol: str, key: bytes, ssrc: int) -> str:
        return f"{protocol} {key.hex()} {ssrc}"

    def record(self, protocol: str, key: bytes, ssrc: int, index: int, wire: bytes) -> bool:
        name = self.name(protocol, key, ssrc)
        assert index > self.released.get(name, -1), f"{protocol} SSRC {ssrc} index {index} again"
        self.highest[name] = max(index, self.highest.get(name, 0))
        return bool(super().record(protocol, key, ssrc, index, wire))
