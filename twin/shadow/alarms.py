"""The list of alarms. Each is raised once, sharpened as readings come, cleared, and kept."""

from typing import Any

Record = dict[str, Any]  # as alarms.json has it


class Alarms:
    """A *subject* is what an alarm is about, such as one sensor. It has at most one alarm standing."""

    def __init__(self) -> None:
        self.records: list[Record] = []
        self.standing: dict[str, int] = {}
        self._changed: dict[int, bool] = {}

    def __contains__(self, subject: str) -> bool:
        return subject in self.standing

    def get(self, subject: str) -> Record:
        return self.records[self.standing[subject]]

    def say(self, subject: str, time: float, kind: str, message: str, **details: Any) -> None:
        """Raise the subject's alarm, or update it."""
        if subject not in self.standing:
            self.standing[subject] = len(self.records)
            self._changed[len(self.records)] = True
            self.records.append({"time": _plain(time), "kind": kind, "id": f"{kind}-{len(self.records) + 1}"})
        record, news = self.get(subject), {**details, "message": message}
        if any(record.get(key) != value for key, value in news.items()):
            record |= news
            self._changed.setdefault(self.standing[subject], False)

    def clear(self, subject: str, time: float) -> None:
        if (place := self.standing.pop(subject, None)) is not None:
            self.records[place]["cleared"] = _plain(time)
            self._changed.setdefault(place, False)

    def news(self) -> list[tuple[Record, bool]]:
        """Those that were raised, updated or cleared since the last call, and whether each is new."""
        changed, self._changed = self._changed, {}
        return [(self.records[place], is_new) for place, is_new in changed.items()]


def _plain(time: float) -> float:
    return int(time) if float(time).is_integer() else time
