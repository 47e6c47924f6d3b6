"""pressure_control.st, line for line."""

from dataclasses import dataclass, field


@dataclass
class PressureControl:
    """Holds the remote pressure by the shutter-degree law, or a safe outlet pressure if that gauge fails."""

    gain: float = 0.001
    safe_outlet: float = 27.0
    freeze_margin: float = 1.0
    command: float = 0.0
    valid: bool = False
    frozen: bool = False
    last_remote: float = -1000.0
    outlet_then: float = 0.0

    def __call__(
        self, remote: float, remote_good: bool, outlet: float, opening: float, local_good: bool, target: float
    ) -> None:
        self.valid = local_good
        if self.valid:
            if remote != self.last_remote or not remote_good:
                self.last_remote, self.outlet_then, self.frozen = remote, outlet, False
            elif abs(outlet - self.outlet_then) > self.freeze_margin:
                self.frozen = True
            error = remote - target if remote_good and not self.frozen else outlet - self.safe_outlet
            self.command = min(max(0.0, opening - self.gain * error), 1.0)


@dataclass
class Main:
    """The program: its words are %MW0 to %MW7."""

    control: PressureControl
    words: list[int] = field(default_factory=lambda: [0] * 8)

    def scan(self) -> None:
        remote, outlet, opening, target, request, _, reply, _ = self.words
        if request != reply:
            self.control(
                remote=(remote - 5530) / 221.18,
                remote_good=remote >= 4977,
                outlet=(outlet - 5530) / 221.18,
                opening=(opening - 5530) / 22118,
                local_good=outlet >= 4977 and opening >= 4977,
                target=(target - 5530) / 221.18,
            )
            self.words[5] = round(5530 + 22118 * self.control.command) if self.control.valid else 0
            self.words[7] = int(self.control.frozen)
            self.words[6] = request
