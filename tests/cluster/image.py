"""The Dockerfile without a container engine: what it installs, run by its user on a read-only root, in bubblewrap."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
PREFIX, UID = "/opt/wearout", 10001
_SYSTEM = ("/usr", "/bin", "/lib", "/lib64", "/etc/hosts", "/etc/ld.so.cache", sys.base_prefix)


def instructions(name):
    """The arguments of each such instruction, in order."""
    return re.findall(rf"^{name} +(.*)", DOCKERFILE, re.MULTILINE)


def can_be_run():
    probe = ["bwrap", "--ro-bind", "/", "/", "--dev", "/dev", "true"]
    return os.geteuid() == 0 and shutil.which("bwrap") and subprocess.call(probe) == 0


class Image:
    """Installed in `folder`, which stands for PREFIX. Its programs see neither the checkout nor the tests' packages."""

    def __init__(self, folder):
        self.folder, self.prefix = folder, folder / "installed"
        self.path = f"{self.prefix}/bin:/usr/bin:/bin"

    def build(self):
        context = self.folder / "context"
        context.mkdir()
        for name in re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
            if (ROOT / name).is_dir():
                shutil.copytree(ROOT / name, context / name, ignore=shutil.ignore_patterns("__pycache__"))
            else:
                shutil.copy(ROOT / name, context)
        install = instructions("RUN")[0].replace(PREFIX, str(self.prefix))
        path = f"{self.prefix}/bin:{Path(sys.executable).parent}:/usr/bin:/bin"
        subprocess.run(install, shell=True, cwd=context, env=os.environ | {"PATH": path}, check=True)
        (self.folder / "passwd").write_text(f"wearout:x:{UID}:{UID}::/tmp:/bin/sh\n")

    def environment(self):
        stated = dict(setting.split("=", 1) for setting in instructions("ENV")[-1].split())
        return stated | {"PATH": self.path, "HOME": "/tmp", "WEAROUT_HOST": "127.0.0.1"}

    def contained(self, command, home, volumes):
        """`command`, able to write only to the paths in `volumes`, which are kept under `home`."""
        mounts = ["--proc", "/proc", "--dev", "/dev", "--perms", "1777", "--tmpfs", "/dev/shm", "--dir", "/data"]
        for path in (*_SYSTEM, self.prefix):
            mounts += ["--dir", Path(path).parent, "--ro-bind-try", path, path]
        mounts += ["--ro-bind", self.folder / "passwd", "/etc/passwd"]
        for volume in volumes:
            kept = home / Path(volume).name
            kept.mkdir(exist_ok=True)
            os.chown(kept, UID, UID)
            mounts += ["--bind", kept, volume]
        workdir = instructions("WORKDIR")[-1]
        user, group = instructions("USER")[-1].split(":")
        as_user = ["setpriv", "--reuid", user, "--regid", group, "--clear-groups", "--no-new-privs"]
        return ["bwrap", *mounts, "--remount-ro", "/", "--chdir", workdir, *as_user, *command]
