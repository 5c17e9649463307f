"""The host's work, shared with other processes, since Python runs one thread at a time.

A worker is a fresh interpreter that serves a `Host` over its pipes. It never imports the user's
script. If it fails in any way, as on a criterion that the script defines, this process takes over.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any, cast

from jaxdesign.batch.host import Host, Pattern, Request
from jaxdesign.runtime import numerics

# A worker takes seconds to start, so it waits this long for another batch before it ends.
_IDLE_SECONDS = 60.0

Call = tuple[Any, ...]  # the arguments of a method of `Host`

_idle: list["_Worker"] = []


class Crew:
    """This process's `host` and the workers. A member stays with one of them."""

    def __init__(self, workers: list["_Worker"], memory_limit: float | None) -> None:
        self.host, self._workers, self._memory_limit = Host(), workers, memory_limit

    def open(self, requests: Mapping[int, Request]) -> None:
        shares = self._shares(list(requests))
        own = ({position: requests[position] for position in share} for share in shares[1:])
        self._run("open", [[(requests,)], *([(one,)] for one in own)])

    def follow(self, pattern: Pattern) -> None:
        self._run("follow", [[(pattern,)]] * (1 + len(self._workers)))

    def map(
        self, method: str, calls: Mapping[int, Call], first: Callable[[], None] | None = None
    ) -> dict[int, Any]:
        """The method's result at each position, given its other arguments.

        This process calls `first` before it does its share, while the workers are at theirs.
        """
        shares = self._shares(list(calls))
        answers = self._run(method, [[(at, *calls[at]) for at in share] for share in shares], first)
        found: dict[int, Any] = {}
        for share, own in zip(shares, answers, strict=True):
            if own is None:
                own = [getattr(self.host, method)(at, *calls[at]) for at in share]
            found.update(zip(share, own, strict=True))
        return {position: found[position] for position in calls}

    def _shares(self, positions: list[int]) -> list[list[int]]:
        count = 1 + len(self._workers)
        return [[at for at in positions if at % count == index] for index in range(count)]

    def _run(
        self, method: str, shares: Sequence[list[Call]], first: Callable[[], None] | None = None
    ) -> list[list[Any] | None]:
        for worker, calls in zip(self._workers, shares[1:], strict=True):
            worker.send((self._memory_limit, method, calls))
        try:
            if first:
                first()
        except Exception:  # The batch may go on, and must not take these answers for later ones.
            for worker in self._workers:
                worker.receive()
            raise
        own = [getattr(self.host, method)(*call) for call in shares[0]]
        return [own, *(worker.receive() for worker in self._workers)]


@contextmanager
def crew_of(count: int, memory_limit: float | None) -> Iterator[Crew]:
    """That many processes, with this one."""
    workers = [_hired() for _ in range(count - 1)]
    try:
        yield (crew := Crew(workers, memory_limit))
        crew.open({})
    except BaseException:  # An answer may be on its way, which the next batch must not get.
        for worker in workers:
            worker.end()
        raise
    _idle.extend(workers)


def _hired() -> "_Worker":
    with suppress(IndexError):
        while not (worker := _idle.pop()).is_running:
            worker.end()
        return worker
    return _Worker()


class _Worker:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._parent = os.getpid()
        # It imports what this process would, and leaves the accelerators and Ctrl-C to it.
        environment = {
            **os.environ,
            "PYTHONPATH": os.pathsep.join(sys.path),
            "JAX_PLATFORMS": "cpu",
        }
        command = [sys.executable, "-P", "-c", f"import {__name__} as own; own.serve()"]
        # A frozen program's executable is that program.
        if sys.executable and not hasattr(sys, "frozen"):
            with suppress(OSError):
                self._process = subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=environment,
                    start_new_session=True,
                )

    @property
    def is_running(self) -> bool:
        """A fork of this process must not use it."""
        own = self._parent == os.getpid()
        return own and self._process is not None and self._process.poll() is None

    def send(self, message: Any) -> None:
        if self._process:
            try:
                _write(cast(IO[bytes], self._process.stdin), message)
            except Exception:  # Pickling raises whatever the objects do.
                self.end()

    def receive(self) -> Any:
        """None if it has failed."""
        if self._process:
            try:
                return pickle.load(cast(IO[bytes], self._process.stdout))
            except Exception:
                self.end()
        return None

    def end(self) -> None:
        process, self._process = self._process, None
        if process and self._parent == os.getpid():
            with suppress(OSError), process:
                process.kill()


@atexit.register
def _dismiss() -> None:
    while _idle:
        _idle.pop().end()


def serve() -> None:
    """A worker's whole life. It ends with an error once its pipe is closed."""
    host, answers = Host(), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Nothing that is printed may pass for an answer.
    while True:
        alarm = threading.Timer(_IDLE_SECONDS, os._exit, [0])
        alarm.daemon = True
        if not host.requests:
            alarm.start()
        memory_limit, method, calls = pickle.load(sys.stdin.buffer)
        alarm.cancel()
        with numerics(memory_limit):
            _write(answers, [getattr(host, method)(*call) for call in calls])


def _write(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()
