"""All that the kernels need of one stream, behind one address."""

from functools import lru_cache
from typing import Any, NamedTuple

from shiftwatch.detection.adaptive.arena import Arena, layout_of
from shiftwatch.detection.adaptive.episodes.ledger import NO_CASES
from shiftwatch.detection.adaptive.episodes.review import Cases
from shiftwatch.detection.adaptive.pace import Pace, make_pace
from shiftwatch.detection.adaptive.plan import make_plan
from shiftwatch.detection.arrays import Ints
from shiftwatch.detection.clock_state import new_clock
from shiftwatch.detection.config import MonitorConfig
from shiftwatch.detection.lending import Loan, Shelf, borrower


class Handle(NamedTuple):
    """Compiled code finds a `State`, a `Plan`, a `Pace` and `Cases` on the shelves."""

    state: Any
    plan: Any
    pace: Any
    cases: Any
    clock: Ints


_NO_CASES = Shelf(Loan(NO_CASES))


@lru_cache(maxsize=1024)
def _shelves(config: MonitorConfig, pace: Pace) -> tuple[Shelf, Shelf]:
    return Shelf(Loan(make_plan(config))), Shelf(Loan(pace))


def lend(arena: Arena, config: MonitorConfig, pace: Pace, cases: Cases, clock: Ints) -> Loan:
    own = _NO_CASES if cases is NO_CASES else Shelf(Loan(cases))
    return Loan(Handle(arena.shelf, *_shelves(config, pace), own, clock), owner=arena)


def _example() -> Handle:
    config = MonitorConfig()
    arena = Arena(layout_of(config.window, 0, False))
    handle: Handle = lend(arena, config, make_pace(config, 0.0), NO_CASES, new_clock()).fields
    return handle


borrow = borrower(_example())
