"""Letting threads that each fit a path share their passes over X.

A thread that wants a pass waits until every other one waits too, or has ended. Then one thread does
the work for all that asked alike. Outside a `Party`, it is done at once.
"""

import contextlib
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from typing import Any, NamedTuple

_own = threading.local()


class _Ticket(NamedTuple):
    """Its ``turn`` gives the tickets to serve, or none once another thread has served it."""

    key: Hashable
    request: Any
    last: bool
    turn: Future
    answer: Future


def shared(
    key: Hashable, combine: Callable[[list], Sequence], request: Any, last: bool = False
) -> Any:
    """This request's entry of ``combine(requests)``, for all requests with the same ``key``.

    One that is ``last`` reads X, so it waits for the others to be combined, and to ask for that.
    """
    if (party := getattr(_own, "party", None)) is None:
        return combine([request])[0]
    ticket = _Ticket(key, request, last, Future(), Future())
    if group := party.wait(ticket):
        try:
            for each, answer in zip(group, combine([t.request for t in group]), strict=True):
                each.answer.set_result(answer)
        except BaseException as error:
            for each in group:
                each.answer.set_exception(error)
        party.resume(group[1:])
    return ticket.answer.result()


class Party:
    """So many ``jobs``, of which ``size`` run at a time."""

    def __init__(self, jobs: int, size: int) -> None:
        self._running, self._to_come = min(jobs, size), max(jobs - size, 0)
        self._lock, self._closed = threading.Lock(), False
        self._waiting: list[_Ticket] = []

    @contextlib.contextmanager
    def member(self) -> Iterator[None]:
        """Around one job. If another is to come, that takes its place."""
        _own.party = self
        try:
            yield
        finally:
            _own.party = None
            with self._lock:
                self._running -= self._to_come == 0
                self._to_come = max(self._to_come - 1, 0)
                self._serve()

    def wait(self, ticket: _Ticket) -> list[_Ticket]:
        with self._lock:
            if self._closed:
                raise CancelledError
            self._waiting.append(ticket)
            self._running -= 1
            self._serve()
        return ticket.turn.result()

    def resume(self, tickets: list[_Ticket]) -> None:
        with self._lock:
            self._running += len(tickets)
        for ticket in tickets:
            ticket.turn.set_result([])

    def close(self) -> None:
        """End whoever waits, or will."""
        with self._lock:
            self._closed, waiting, self._waiting = True, self._waiting, []
        for ticket in waiting:
            ticket.turn.cancel()

    def _serve(self) -> None:
        if self._running:
            return
        groups: dict[Hashable, list[_Ticket]] = {}
        first = [ticket for ticket in self._waiting if not ticket.last]
        for ticket in first or self._waiting:
            groups.setdefault(ticket.key, []).append(ticket)
        self._waiting = [ticket for ticket in self._waiting if ticket.last and first]
        self._running = len(groups)
        for group in groups.values():
            group[0].turn.set_result(group)
