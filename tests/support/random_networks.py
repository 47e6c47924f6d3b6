"""Small seeded networks with every kind of element, in every unit, as INP text.

A tree of plain pipes joins each junction to a reservoir, or to the valve or pump that feeds its zone, so that
most of them are well posed. Values are drawn in m and L/s, and written in the file's units.
"""

import random
from collections import defaultdict

FLOW_UNITS = {  # roughly, in L/s
    "CFS": 28.3,
    "GPM": 0.063,
    "MGD": 43.8,
    "IMGD": 52.6,
    "AFD": 14.3,
    "LPS": 1,
    "LPM": 1 / 60,
    "MLD": 11.6,
    "CMH": 0.28,
    "CMD": 0.0116,
    "CMS": 1000,
}
PRESSURE_UNITS = {"PSI": 0.703, "KPA": 0.102, "BAR": 10.2, "METERS": 1, "FEET": 0.3048}  # roughly, in m
VALVES = ("PRV", "PSV", "PBV", "FCV", "TCV", "GPV", "PCV")


def random_inp(seed):
    return _Builder(seed).text()


class _Builder:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.between, self.pick = self.random.uniform, self.random.choice
        self.sections = defaultdict(list)
        self.junctions, self.tanks, self.switchable = [], {}, {}
        self.count = 0
        self.options(list(FLOW_UNITS)[seed % len(FLOW_UNITS)])
        self.times()
        self.mains()
        extras = [self.loop, self.check_valve, self.tank, self.tank, self.pump, self.pump, self.zone]
        for add in self.random.sample(extras + [self.valve] * 3, self.random.randint(2, 7)):
            add()
        for _ in range(self.random.randint(0, 3) if self.switchable else 0):
            self.control()
        for _ in range(self.random.randint(0, 3) if self.switchable else 0):
            self.rule()

    def text(self):
        order = ["JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES", *self.sections]
        return "".join(f"[{name}]\n" + "".join(self.sections[name]) for name in dict.fromkeys(order))

    def row(self, section, *fields):
        words = (f"{field:.6g}" if isinstance(field, float) else str(field) for field in fields)
        self.sections[section].append(" ".join(words).rstrip() + "\n")

    def chance(self, share):
        return self.random.random() < share

    def name(self, prefix):
        self.count += 1
        return f"{prefix}{self.count}"

    def options(self, units):
        self.metric = list(FLOW_UNITS).index(units) >= 5
        pressure = self.pick(list(PRESSURE_UNITS)) if self.chance(0.5) else "METERS" if self.metric else "PSI"
        self.per_lps, self.per_m_pressure = 1 / FLOW_UNITS[units], 1 / PRESSURE_UNITS[pressure]
        self.per_m, self.per_mm = (1.0, 1.0) if self.metric else (3.28, 1 / 25.4)
        self.friction = self.pick(["H-W", "D-W", "C-M"])
        for option in (("UNITS", units), ("PRESSURE", pressure), ("HEADLOSS", self.friction)):
            self.row("OPTIONS", *option)
        for option in (
            ("SPECIFIC GRAVITY", self.between(0.9, 1.1)),
            ("VISCOSITY", self.pick([1.3, 0.8, 1.2e-6 * self.per_m**2])),
            ("DEMAND MULTIPLIER", self.between(0.5, 1.5)),
            ("EMITTER EXPONENT", self.between(0.4, 1.2)),
            ("BACKFLOW ALLOWED", "NO"),
        ):
            if self.chance(0.3):
                self.row("OPTIONS", *option)
        if self.chance(0.3):
            self.row("OPTIONS", "DEMAND MODEL PDA")
            self.row("OPTIONS", "MINIMUM PRESSURE", self.between(0, 10) * self.per_m_pressure)
            self.row("OPTIONS", "REQUIRED PRESSURE", self.between(20, 60) * self.per_m_pressure)
            self.row("OPTIONS", "PRESSURE EXPONENT", self.pick([0.5, 0.5, 0.7, 1.0]))

    def times(self):
        pattern_step = self.pick([30, 60, 120])
        self.row("TIMES", "DURATION 24:00")
        self.row("TIMES", "HYDRAULIC TIMESTEP", self.pick(["0:15", "0:25", "1:00"]))
        self.row("TIMES", "REPORT TIMESTEP", self.pick(["0:30", "1", "2 HOURS"]))
        self.row("TIMES", "PATTERN TIMESTEP", pattern_step, "MIN")
        if self.chance(0.3):
            self.row("TIMES", "START CLOCKTIME", self.pick(["6:30 PM", "3 AM", "13:00"]))
        if self.chance(0.2):
            self.row("TIMES", "RULE TIMESTEP", self.pick(["0:05", "0:07"]))
        if self.chance(0.3):
            # EPANET steps past a pattern change once patterns start late, unless a report falls on it.
            self.row("TIMES", "PATTERN START", pattern_step * self.random.randint(1, 5), "MIN")
            self.row("TIMES", "REPORT TIMESTEP 0:30")
        if self.chance(0.5):
            self.pattern(0.4, 1.6, "1")

    def pattern(self, low, high, name=None):
        name = name or self.name("pattern")
        self.row("PATTERNS", name, *(self.between(low, high) for _ in range(self.random.randint(2, 9))))
        return name

    def curve(self, points, per_x, per_y):
        name = self.name("curve")
        for x, y in points:
            self.row("CURVES", name, float(x * per_x), float(y * per_y))
        return name

    def junction(self, demand=True):
        name = self.name("j")
        base = self.between(0.5, 6) * self.per_lps * demand
        pattern = self.pattern(0.2, 1.8) if demand and self.chance(0.4) else ""
        self.row("JUNCTIONS", name, self.between(0, 20) * self.per_m, base, pattern)
        for _ in range(2 * (demand and self.chance(0.2))):
            self.row("DEMANDS", name, self.between(-0.2, 3) * self.per_lps, self.pattern(0.5, 1.5))
        if demand and self.chance(0.15):
            self.row("EMITTERS", name, self.between(0.01, 0.1) * self.per_lps)
        return name

    def reservoir(self, head):
        name = self.name("r")
        self.row("RESERVOIRS", name, head * self.per_m, self.pattern(0.95, 1.05) if self.chance(0.3) else "")
        return name

    def pipe(self, start, end, status="", millimetres=None):
        name = self.name("p")
        if not status and self.chance(0.5):
            start, end = end, start
        low, high = {"H-W": (80, 140), "D-W": (0.02, 2), "C-M": (0.009, 0.015)}[self.friction]
        size = self.between(100, 900) * self.per_m, (millimetres or self.between(150, 300)) * self.per_mm
        self.row("PIPES", name, start, end, *size, self.between(low, high), self.pick([0, 0, 4.5]), status)
        if self.chance(0.1):
            self.row("LEAKAGE", name, self.between(0, 3), self.between(0, 0.05))
        return name

    def mains(self):
        self.junctions.append(self.junction())
        self.pipe(self.reservoir(self.between(70, 80)), self.junctions[0], millimetres=300)
        for _ in range(self.random.randint(3, 8)):
            self.junctions.append(self.junction())
            self.pipe(self.pick(self.junctions[:-1]), self.junctions[-1])
        self.loop()

    def loop(self):
        status = self.pick(["OPEN", "OPEN", "CLOSED"])
        self.switchable[self.pipe(*self.random.sample(self.junctions, 2), status)] = "PIPE"

    def check_valve(self):
        self.pipe(*self.random.sample(self.junctions, 2), "CV")

    def tank(self):
        name, top, diameter = self.name("t"), self.between(4, 8), self.between(12, 25)
        volume = top * diameter**2 * 0.8
        points = [(0, 0), (top / 3, volume / 5), (top * 1.1, volume)]
        curve = self.curve(points, self.per_m, self.per_m**3) if self.chance(0.3) else "*"
        sizes = (self.between(62, 74), self.between(1, top - 1), 0.5, top, diameter)
        self.row(
            "TANKS", name, *(size * self.per_m for size in sizes), 0, curve, self.pick(["NO", "NO", "YES"])
        )
        self.pipe(name, self.pick(self.junctions), millimetres=self.between(100, 200))
        self.tanks[name] = top

    def pump(self):
        name, head, flow = self.name("pump"), self.between(50, 75), self.between(8, 30)
        shapes = [
            [(flow, head)],
            [(0, 1.4 * head), (flow, head), (1.8 * flow, 0.4 * head)],
            [(0.3 * flow, 1.3 * head), (2 * flow, 0.3 * head)],
            [(0, 1.35 * head), (0.5 * flow, 1.25 * head), (flow, head), (2 * flow, 0.2 * head)],
        ]
        if not self.metric and self.chance(0.3):  # EPANET converts a power in kW twice
            law = ["POWER", self.between(3, 20)]
        else:
            law = ["HEAD", self.curve(self.pick(shapes), self.per_lps, self.per_m)]
        law += self.pick([[], [], ["SPEED", self.between(0.8, 1.2)], ["PATTERN", None]])
        law = [self.pattern(0.7, 1.2) if word is None else word for word in law]
        outlet = self.junction(demand=False)
        self.row("PUMPS", name, self.reservoir(self.between(5, 25)), outlet, *law)
        self.pipe(outlet, self.pick(self.junctions))
        self.switchable[name] = "PUMP"
        if self.chance(0.2):
            self.row("STATUS", name, self.value("PUMP"))

    def valve(self):
        """A valve that the mains can do without: across them, or from a higher reservoir."""
        start, end = self.random.sample(self.junctions, 2)
        start = self.reservoir(self.between(85, 100)) if self.chance(0.6) else start
        name, kind = self.valve_between(start, end, self.pick(VALVES))
        self.switchable[name] = kind
        if self.chance(0.15):
            self.row("STATUS", name, self.value(kind))

    def zone(self):
        """Junctions that only a valve feeds."""
        first, second = self.junction(), self.junction()
        self.pipe(first, second)
        self.valve_between(
            self.pick(self.junctions), first, self.pick(["PRV", "PRV", "PBV", "TCV", "GPV", "PCV"])
        )

    def valve_between(self, start, end, kind):
        name, inlet, outlet = self.name("v"), self.junction(demand=False), self.junction(demand=False)
        self.pipe(start, inlet, millimetres=self.between(100, 200))
        self.pipe(outlet, end)
        setting, minor_loss, curve = self.setting(kind), self.pick([0, 3.0]), ""
        if kind == "GPV":
            setting = self.curve([(0, 0), (10, self.between(1, 5)), (60, 40)], self.per_lps, self.per_m)
        elif kind == "PCV":
            minor_loss = self.between(1, 5)
            curve = self.curve([(0, 0), (40, 15), (100, 100)], 1, 1) if self.chance(0.5) else ""
        self.row(
            "VALVES",
            name,
            inlet,
            outlet,
            self.between(100, 200) * self.per_mm,
            kind,
            setting,
            minor_loss,
            curve,
        )
        return name, kind

    def setting(self, kind):
        low, high, unit = {
            "PRV": (30, 75, self.per_m_pressure),
            "PSV": (50, 90, self.per_m_pressure),
            "PBV": (1, 8, self.per_m_pressure),
            "FCV": (1, 30, self.per_lps),
            "TCV": (1, 200, 1),
            "PCV": (20, 100, 1),
        }.get(kind, (0.8, 1.2, 1))
        return self.between(low, high) * unit

    def value(self, kind):
        return (
            self.pick(["OPEN", "CLOSED"])
            if kind in ("PIPE", "GPV") or self.chance(0.5)
            else self.setting(kind)
        )

    def moment(self):
        return f"{self.random.randrange(24)}:{self.random.randrange(60):02}"

    def control(self):
        link, kind = self.pick(list(self.switchable.items()))
        side = self.pick(["ABOVE", "BELOW"])
        triggers = [["AT TIME", self.moment()], ["AT CLOCKTIME", self.moment()]]
        triggers += [["AT TIME", self.moment(), "DISABLED"]] * self.chance(0.2)
        if kind not in ("GPV", "PCV"):  # EPANET fails to carry out a junction's control on these
            pressure = self.between(50, 70) * self.per_m_pressure
            triggers += [["IF NODE", self.pick(self.junctions), side, pressure]]
        triggers += [
            ["IF NODE", tank, side, self.between(1, top) * self.per_m] for tank, top in self.tanks.items()
        ]
        self.row("CONTROLS", "LINK", link, self.value(kind), *self.pick(triggers))

    def rule(self):
        self.row("RULES", "RULE", self.name("rule"))
        for word in ["IF", *self.random.choices(["AND", "OR"], k=self.random.randint(0, 2))]:
            self.row("RULES", word, *self.premise())
        for word in self.pick([["THEN"], ["THEN", "AND"], ["THEN", "ELSE"]]):
            link, kind = self.pick(list(self.switchable.items()))
            value = self.value(kind)
            self.row(
                "RULES", word, "LINK", link, "STATUS" if isinstance(value, str) else "SETTING", "IS", value
            )
        if self.chance(0.5):
            self.row("RULES", "PRIORITY", self.random.randint(1, 3))

    def premise(self):
        sign, junction = self.pick(["<", "<=", ">", ">=", "ABOVE", "BELOW"]), self.pick(self.junctions)
        link, kind = self.pick(list(self.switchable.items()))
        choices = [
            ["SYSTEM", self.pick(["TIME", "CLOCKTIME"]), self.pick([sign, "="]), self.moment()],
            ["SYSTEM DEMAND", sign, self.between(10, 40) * self.per_lps],
            ["JUNCTION", junction, "PRESSURE", sign, self.between(50, 70) * self.per_m_pressure],
            ["NODE", junction, "HEAD", sign, self.between(65, 80) * self.per_m],
            ["NODE", junction, "DEMAND", sign, self.between(1, 5) * self.per_lps],
            ["LINK", link, "FLOW", sign, self.between(1, 15) * self.per_lps],
            ["LINK", link, "STATUS", self.pick(["IS", "NOT"]), self.pick(["OPEN", "CLOSED", "ACTIVE"])],
        ]
        if kind not in ("PIPE", "GPV"):
            choices.append(["LINK", link, "SETTING", sign, self.setting(kind)])
        for tank, top in self.tanks.items():
            choices += [["TANK", tank, "LEVEL", sign, self.between(1, top) * self.per_m]] * 2
            choices.append(["TANK", tank, self.pick(["FILLTIME", "DRAINTIME"]), sign, self.between(1, 20)])
        return self.pick(choices)
