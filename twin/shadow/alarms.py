"""The list of alarms. Each is raised once, sharpened as readings come, cleared, and kept."""

from typing import Any

Record = dict[str, Any]  # as alarms.json has it
_BURST = "burst "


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
        place = self.standing.get(subject, self._numbered(subject))
        if place is None:
            place = len(self.records)
            self.standing[subject], self._changed[place] = place, True
            self.records.append({"time": _plain(time), "kind": kind, "id": f"{kind}-{len(self.records) + 1}"})
        record, news = self.records[place], {**details, "message": message}
        if any(record.get(key) != value for key, value in news.items()):
            record |= news
            self._changed.setdefault(place, False)

    def new_burst(self) -> str:
        """The subject of a burst whose alarm is the next to be raised. It never gets a second one."""
        return f"{_BURST}{len(self.records)}"

    def _numbered(self, subject: str) -> int | None:
        place = int(subject.removeprefix(_BURST)) if subject.startswith(_BURST) else len(self.records)
        return place if place < len(self.records) else None

    def burst(self, subject: str) -> Record:
        """Also one that is cleared."""
        return self.records[int(subject.removeprefix(_BURST))]

    def cleared_bursts(self, since: float) -> list[tuple[str, Record]]:
        bursts = ((place, record) for place, record in enumerate(self.records) if record["kind"] == "burst")
        return [(f"{_BURST}{place}", one) for place, one in bursts if one.get("cleared", since) > since]

    def reopen(self, subject: str) -> None:
        """A burst that was taken for mended still runs."""
        if subject not in self.standing and (place := self._numbered(subject)) is not None:
            self.standing[subject] = place
            del self.records[place]["cleared"]
            self._changed.setdefault(place, False)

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
