"""Runs a command that fails at one of the steps by which files reach the disk."""

import errno
import os

import imlib
from imlib.cli.main import run


def fail_at(step, failure, monkeypatch):
    """Call `failure` at the given step of those by which files reach the disk."""
    steps = iter(range(10**6))

    def guarded(real):
        def call(*arguments):
            if next(steps) == step:
                failure()
            result = real(*arguments)
            if next(steps) == step:
                failure()
            return result

        return call

    for name in ("fsync", "link", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))


def run_until_killed(arguments, step, monkeypatch):
    """In a child that dies on the spot, with no clean-up. False if it got through."""
    child = os.fork()
    if not child:
        try:
            fail_at(step, lambda: os._exit(9), monkeypatch)
            run(arguments)
            os._exit(0)
        finally:
            os._exit(1)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert code in (0, 9)
    return code == 9


def run_until_the_disk_is_full(arguments, step, monkeypatch):
    def full():
        raise OSError(errno.ENOSPC, "full")

    with monkeypatch.context() as patch:
        fail_at(step, full, patch)
        try:
            run(arguments)
        except imlib.StorageError as refusal:
            assert "No space left on device" in str(refusal)  # noqa: PT017
            return True
    return False
