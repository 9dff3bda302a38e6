"""When to stop: a deadline, or Ctrl-C."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Clock:
    deadline: float
    started: float = field(default_factory=time.monotonic)
    interruption: threading.Event = field(default_factory=threading.Event)

    @classmethod
    def start(cls, limit_s: float) -> "Clock":
        return cls(time.monotonic() + limit_s)

    def within(self, limit_s: float | None) -> "Clock":
        """The same clock with a deadline that is no later."""
        return (
            self
            if limit_s is None
            else replace(self, deadline=min(self.deadline, time.monotonic() + limit_s))
        )

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self.started

    @property
    def remaining_s(self) -> float:
        return max(0.0, self.deadline - time.monotonic())

    @property
    def interrupted(self) -> bool:
        return self.interruption.is_set()

    @property
    def stopped(self) -> bool:
        return self.interrupted or time.monotonic() >= self.deadline

    @contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C stops the clock, so that the search ends with its best plan; a second aborts."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def interrupt(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interruption.set()

        previous = signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.SIG_DFL if previous is None else previous)
