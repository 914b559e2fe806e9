"""Keeping the traffic log of a long run small: most of it asks what has not changed."""

import re

Entry = tuple[float, str]
"""A bench time, and a line such as `smu > :OUTP?`."""

_ONE_QUERY = r"[^\s;]+\?(?: [^;]*)?"
_QUERY = re.compile(rf"(\S+) > (?:{_ONE_QUERY}(?:;{_ONE_QUERY})*|print\(.*)")
"""A message that only asks, in SCPI or in Lua."""
_COUNT_EVERY = 60.0
"""Seconds."""


class Abridger:
    """Counts a query in place of listing it, if its reply is the one that was last listed."""

    def __init__(self) -> None:
        self._replies: dict[str, str] = {}
        self._query: Entry | None = None
        self._asked = ""
        """How the reply to `_query` starts."""
        self._count, self._since = 0, 0.0

    def abridge(self, entries: list[Entry]) -> list[Entry]:
        """A query is held back until the line after it."""
        listed: list[Entry] = []
        for time, line in entries:
            query, self._query = self._query, None
            if query and line.startswith(self._asked):
                if self._replies.get(query[1]) == line:
                    self._since = self._since if self._count else time
                    self._count += 1
                else:
                    self._replies[query[1]] = line
                    listed += [query, (time, line)]
                continue
            listed += [query] if query else []
            if self._count and time - self._since >= _COUNT_EVERY:
                listed += self.rest(time)
            if match := _QUERY.fullmatch(line):
                self._query, self._asked = (time, line), f"{match[1]} < "
            else:
                listed.append((time, line))
        return listed

    def rest(self, time: float) -> list[Entry]:
        """What has been held back."""
        query, count, self._query, self._count = self._query, self._count, None, 0
        counted = [(time, f"bench = unchanged replies: {count}")] if count else []
        return [query, *counted] if query else counted
