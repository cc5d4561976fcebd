"""Timing that the peers share."""

import time
from collections.abc import Callable
from typing import Any

Reply = tuple[float, dict[str, Any]]


def seconds_per_call(call: Callable[[], object], seconds: float) -> float:
    """The mean time of the calls that fill `seconds`."""
    calls, clock = 0, time.perf_counter()
    while calls == 0 or time.perf_counter() - clock < seconds:
        call()
        calls += 1
    return (time.perf_counter() - clock) / calls


class Course:
    """An iterative fit that keeps its states, so that a longer run can go on from a shorter one."""

    def __init__(self, start: Any, advance: Callable[[Any, int], Any]) -> None:
        self.advance = advance
        self.reached: dict[int, tuple[float, Any]] = {0: (0.0, start)}

    def after(self, steps: int, resume: bool) -> tuple[float, Any]:
        """The time of all the steps from the start, and the state that they lead to."""
        done = max(known for known in self.reached if known < steps) if resume else 0
        seconds, state = self.reached[done]
        clock = time.perf_counter()
        state = self.advance(state, steps - done)
        self.reached[steps] = (seconds + time.perf_counter() - clock, state)
        return self.reached[steps]
