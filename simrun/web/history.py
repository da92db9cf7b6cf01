"""Which run the page shows, and which one it compares with."""

from simrun.web.runs import Run


class History:
    def __init__(self) -> None:
        self._good: Run | None = None
        self._before_good: Run | None = None
        self._failed: Run | None = None
        self.wants_failed = False

    def add(self, run: Run) -> None:
        if not run.outcome.is_complete:
            self._failed = run
            return
        if self._good and self._good.change != run.change:
            self._before_good = self._good
        self._good = run
        self.forget_failed()

    def forget_failed(self) -> None:
        if self._good:
            self._failed, self.wants_failed = None, False

    def close_plot(self, key: str) -> None:
        for run in filter(None, (self._good, self._failed)):
            run.plots.pop(key, None)

    @property
    def can_choose(self) -> bool:
        return bool(self._good and self._failed)

    @property
    def shows_failed(self) -> bool:
        return bool(self._failed) and (self.wants_failed or not self._good)

    @property
    def shown(self) -> Run | None:
        return self._failed if self.shows_failed else self._good

    @property
    def previous(self) -> Run | None:
        return self._good if self.shows_failed else self._before_good
