"""An SMU's measuring range also limits its output, so a fine one must not outlast its reading."""

from collections.abc import Callable, Iterable


class NarrowRanges:
    """Widens a range only once that matters, since a sweep reads on it again at the next point."""

    def __init__(self) -> None:
        self._wideners: dict[str, Callable[[], object]] = {}
        self._stale: set[str] = set()
        """The pins whose load may have changed since they were read."""

    def note(self, pin: str, widen: Callable[[], object] | None) -> None:
        """After a reading. `widen` is None if its range holds the pin's compliance."""
        self._stale.discard(pin)
        self._wideners.pop(pin, None)
        if widen:
            self._wideners[pin] = widen

    def before_change(self, rails: Iterable[str]) -> None:
        """A rail must not sag for even a moment."""
        self._stale = set(self._wideners)
        for pin in rails:
            self.widen(pin)

    def widen_stale(self, but: str = "") -> None:
        for pin in sorted(self._stale - {but}):
            self.widen(pin)

    def widen(self, pin: str) -> bool:
        """Whether it was narrow."""
        if widen := self._wideners.get(pin):
            self.note(pin, None)
            widen()
        return widen is not None
