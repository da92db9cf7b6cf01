"""Which run the page shows, and which one it compares with."""

from collections.abc import Sequence

from simrun.web.runs import Run


class History:
    def __init__(self) -> None:
        self.good: Run | None = None
        self._before_good: Run | None = None
        self._failed: Run | None = None
        self.wants_failed = False

    def add(self, run: Run) -> None:
        if not run.outcome.is_complete:
            self._failed = run
            return
        if self.good and self.good.change != run.change:
            self._before_good = self.good
        self.good = run
        self.forget_failed()

    def renew_good(self, run: Run) -> None:
        """It is the same run with more signals."""
        if run.outcome.is_complete:
            self.good = run

    def forget_failed(self) -> None:
        if self.good:
            self._failed, self.wants_failed = None, False

    def close_all_but(self, probes: Sequence[str]) -> None:
        for run in filter(None, (self.good, self._failed)):
            run.close_all_but(probes)

    @property
    def can_choose(self) -> bool:
        return bool(self.good and self._failed)

    @property
    def shows_failed(self) -> bool:
        return bool(self._failed) and (self.wants_failed or not self.good)

    @property
    def shown(self) -> Run | None:
        return self._failed if self.shows_failed else self.good

    @property
    def previous(self) -> Run | None:
        return self.good if self.shows_failed else self._before_good
