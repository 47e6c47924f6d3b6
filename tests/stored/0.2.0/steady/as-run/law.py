"""A user's own law, whose state holds an object of its own class, a measurement and a command."""

from controllers import Controller, OutletPressure, RemoteSettings


class Mean:
    def __init__(self):
        self.value = 0.0


class Lagging(Controller):
    settings_model = RemoteSettings

    def __init__(self, settings):
        super().__init__(settings)
        self.mean, self.before, self.sent = Mean(), None, None

    def update(self, m):
        self.mean.value += 0.3 * ((self.before or m).remote_pressure - m.target - self.mean.value)
        self.before = m
        if m.good:
            self.sent = OutletPressure(m.outlet_pressure - 0.3 * self.mean.value)
        return self.sent
