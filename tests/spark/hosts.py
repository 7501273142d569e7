"""Hosts on one machine: network namespaces on a bridge, with no route to anywhere else."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pyspark

from tests import needs

SPARK_HOME = Path(pyspark.__file__).parent


class Host:
    def __init__(self, name, number, folder):
        self.namespace, self.address = f"imlib-{os.getpid()}-{name}", f"10.213.0.{number}"
        self.folder, self._started = folder / name, []
        for own in ("tmp", "home"):
            (self.folder / own).mkdir(parents=True)
        self.environment = {
            "PATH": os.environ["PATH"],
            "HOME": str(self.folder / "home"),
            "SPARK_HOME": str(SPARK_HOME),
            "SPARK_LOCAL_IP": self.address,
            "SPARK_LOCAL_HOSTNAME": self.address,
            "JAVA_TOOL_OPTIONS": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
            "TMPDIR": str(self.folder / "tmp"),
            "SPARK_LOCAL_DIRS": str(self.folder / "tmp"),
        }

    def ip(self, *words):
        subprocess.run(["ip", "-n", self.namespace, *words], check=True)

    def start(self, *line, log, env=None, hidden=()):
        """It does not see what the `hidden` folders hold."""
        masks = "".join(f"mount -t tmpfs none '{folder}' && " for folder in hidden)
        line = ["ip", "netns", "exec", self.namespace, "sh", "-c", f'{masks}exec "$@"', "-", *line]
        with (self.folder / log).open("w") as output:
            process = subprocess.Popen(
                [*map(str, line)],
                env=self.environment | (env or {}),
                cwd=self.folder,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        self._started.append(process)
        return process

    def python(self, program, *arguments, env=None):
        process = self.start(sys.executable, "-c", program, *arguments, log="python.log", env=env)
        assert process.wait(600) == 0, self.said("python.log")[-3000:]
        return self.said("python.log")

    def said(self, log):
        return (self.folder / log).read_text(errors="replace")

    def wait_for(self, log, text, process, times=1):
        deadline = time.monotonic() + 600
        while self.said(log).count(text) < times:
            assert process.poll() is None, self.said(log)[-3000:]
            assert time.monotonic() < deadline, self.said(log)[-3000:]
            time.sleep(0.05)

    def kill_all(self):
        listed = subprocess.check_output(["ip", "netns", "pids", self.namespace], text=True)
        for process in listed.split():
            with suppress(ProcessLookupError):
                os.kill(int(process), signal.SIGKILL)
        for process in self._started:
            process.wait()


@contextmanager
def network(folder, *names):
    """The first host has the bridge."""
    if os.geteuid() or not shutil.which("ip"):
        needs.lacking("run as root, with iproute2, to make network namespaces")
    hosts, made = [Host(name, number, folder) for number, name in enumerate(names, 1)], []
    try:
        for host in hosts:
            subprocess.run(["ip", "netns", "add", host.namespace], check=True)
            made.append(host)
            host.ip("link", "set", "lo", "up")
            if host is hosts[0]:
                host.ip("link", "add", "eth0", "type", "bridge")
            else:
                port = f"port{len(made)}"
                peer = "peer", "name", port, "netns", hosts[0].namespace
                host.ip("link", "add", "eth0", "type", "veth", *peer)
                hosts[0].ip("link", "set", port, "master", "eth0", "up")
            host.ip("address", "add", f"{host.address}/24", "dev", "eth0")
            host.ip("link", "set", "eth0", "up")
        yield hosts
    finally:
        for host in made:
            host.kill_all()
            subprocess.run(["ip", "netns", "delete", host.namespace], check=True)
