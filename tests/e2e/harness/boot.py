"""The boot id, by which the daemon tells a crash from a power loss."""
import uuid

from .process import program


def boot(relay, boot_id=None):
    """From its next start the daemon sees this boot id, by default a new one, which is returned."""
    relay.lab.network.require_root()
    boot_id = boot_id or str(uuid.uuid4())
    folder = relay.lab.new_directory("boot")
    (folder / "boot_id").write_text(f"{boot_id}\n")
    relay.executable = folder / "twinhopd"
    relay.executable.write_text(f"""#!/bin/sh
exec unshare --mount sh -c 'mount --bind "$0" /proc/sys/kernel/random/boot_id && exec "$@"' \\
    '{folder}/boot_id' '{program("twinhopd")}' "$@"
""")
    relay.executable.chmod(0o700)
    return boot_id
