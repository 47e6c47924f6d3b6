"""One step of the shadow: drive the model, compare it with the readings, and correct it."""

from typing import Any, NamedTuple

import numpy as np

from controllers.times import DAY, HOUR
from twin.arrays import Flags, Floats
from twin.network.model import NONE
from twin.scenario.model import Scenario
from twin.shadow.alarms import Alarms
from twin.shadow.causes import Causes, step_fit
from twin.shadow.diagnosis import Diagnosis
from twin.shadow.health import Health
from twin.shadow.kalman import Kalman, Whitened, whiten
from twin.shadow.model import Model
from twin.shadow.observer import Observer, View
from twin.shadow.sensors import Sensors
from twin.shadow.uncertainty import Uncertainty
from twin.shadow.unknowns import Unknowns

_FAR_OFF = 6.0  # standard deviations
_CLEARLY = 3.0  # log odds by which one step must favour a cause, for it to be acted on at once
_POOR_FIT = 3.0  # mean squared innovation, past which the readings count for less
_MISPLACED = 0.6  # the share of its effect
_NEW = 6  # steps
_BETTER = 0.7  # the share of the misfit that a switch may leave
_MOST_SWITCHES = 4  # tried and kept in a step
FRESH_DOUBT_S = 1800.0


class Comparison(NamedTuple):
    view: View
    misses: Floats  # reading less expected
    spread: Floats  # their covariance
    cross: Floats  # the covariance of the unknowns with them
    solved: bool


class Estimator:
    """After `step`, `model` holds the estimate, and `doubt` the s.d. of each head and flow."""

    def __init__(self, scenario: Scenario, alarms: Alarms) -> None:
        assert scenario.shadow
        self._keys = keys = scenario.shadow
        self.model, self.sensors = model, sensors = Model(scenario), Sensors(scenario)
        self.unknowns = u = Unknowns(model, sensors)
        self.causes = Causes(model, sensors, u)
        self._uncertainty = Uncertainty(model, u)
        self.observer = Observer(model, sensors, u)
        self.kalman = Kalman(u, model.levels())
        self.health = Health(sensors, alarms, keys.silent_after)
        self.diagnosis = Diagnosis(
            keys, model.network, self.causes, self.observer, self.kalman, self.health, alarms
        )
        self.time, self.learned, self.unconverged = 0.0, 0.0, 0
        self.read_at, self.forgot_at, self.doubted_at = np.nan, 0.0, -np.inf
        self.scattered = np.zeros(model.size)  # L/s by which each node's demand is thought to be off just now
        self.seeping = np.zeros(model.size)  # and by which its steady outflow is
        self.inflows = np.zeros(len(model.tanks))
        self.expected = np.full(sensors.count, np.nan)  # what each sensor should read, by the estimate
        self.doubt = np.full(sensors.rows.shape[1], np.nan)
        self.solved = True

    def skip_to(self, time: float) -> None:
        """Pass over a time without readings, after which the quick unknowns may be anywhere."""
        self.model.jump(time)
        quick = np.arange(self.unknowns.quick)
        if self.learned:
            self.kalman.loosen(quick, (self.unknowns.spread[quick] / 2) ** 2)
        self.time = time

    def step(self, time: float, readings: Floats) -> None:
        """`readings` are in the twin's units, and NaN where a sensor has none."""
        seconds, self.time = float(time - self.time), float(time)
        filling = self._predict(seconds) if seconds else np.zeros(len(self.inflows))
        self.scattered[:] = 0.0
        if np.isnan(readings).all():
            self._coast(readings)
        else:
            self._take(readings, filling)
        self.apply(self.model)
        self.solved = self.model.solve()
        self.unconverged += not self.solved
        outputs = self.observer.outputs()
        self.inflows, self.expected = outputs[self.sensors.count :], self._expected(outputs)

    def apply(self, model: Model, ahead: float = 0.0) -> None:
        """Give a model the present corrections, or those that are expected some seconds ahead."""
        jumps, outflows = self.diagnosis.effects()
        values = self.kalman.values + jumps
        if ahead:
            values = self.kalman.faded(values, ahead)
            values[self.unknowns.levels] = model.levels()
        self.seeping = self.unknowns.seepage(values)
        if self.seeping.sum() < 0:  # the model has too much, but no node may come to give water
            self.seeping = np.maximum(self.seeping, -0.5 * np.abs(model.demands()))
        outflows += self.seeping + self.scattered * (not ahead)
        model.correct(self.unknowns.correction(values, self.time + ahead), outflows)

    def calibration(self) -> dict[str, Any]:
        """What has been learned, as factors on the network's file, and each sensor's error and noise."""
        u, kalman, sensors = self.unknowns, self.kalman, self.sensors
        factors = np.exp(u.correction(kalman.faded(kalman.values, np.inf), self.time))
        factors[: self.model.size] *= np.exp(
            kalman.values[u.profile].mean() - u.hours(self.time) @ kalman.values[u.profile]
        )
        network, true = self.model.network, np.nan_to_num(self.expected)
        weights = np.abs(network.demands.base) + 1e-30
        errors, noise = u.misreading(kalman.values, true), sensors.noise(true) * np.sqrt(kalman.caution)
        return {
            "demand_factor": float(factors[network.demands.node] @ weights / (weights.sum() + 1e-30)),
            "background_lps": float(self.seeping.sum()),
            "resistance_factor": float(np.median(factors[self.model.size :][network.is_pipe]))
            if network.is_pipe.any()
            else 1.0,
            "sensors": {
                sensors.names[i]: {"used": not self.health.out[i], "error": errors[i], "noise": noise[i]}
                for i in np.flatnonzero(sensors.observes)
            },
        }

    def _predict(self, seconds: float) -> Floats:
        model, u = self.model, self.unknowns
        idle = ~model.holding()[model.regulators]
        model.advance(self.time)
        levels = model.levels() - self.diagnosis.effects()[0][u.levels]
        transition = self.kalman.predict(seconds, levels, model.areas(), idle)
        self.diagnosis.carry(transition, seconds)
        return transition.filling

    def _coast(self, readings: Floats) -> None:
        if self._doubt_is_due():
            found = self._compare(readings)
            self._doubt(found, whiten(found.spread, found.misses, np.zeros(len(readings), bool)))

    def _take(self, readings: Floats, filling: Floats) -> None:
        kalman, health, suspicion = self.kalman, self.health, self.diagnosis.suspicion
        away = 0.0 if np.isnan(self.read_at) else self.time - self.read_at
        seconds, self.read_at = min(away, self._keys.silent_after), self.time
        health.excuse(away if away >= self._keys.silent_after else 0.0)
        self.learned += seconds
        if self.learned - self.forgot_at >= HOUR:
            kalman.forget(self.learned - self.forgot_at, kalman.age < max(self._keys.learn, 2 * DAY))
            self.forgot_at = self.learned
        fresh = health.hear(
            self.time, readings, suspicion.began if suspicion and suspicion.steps < 2 else np.inf
        )
        used = fresh & ~health.out & self.sensors.observes
        self._drive(np.where(health.out, np.nan, readings))
        found = self._compare(readings, filling)
        if used.any():
            found = self._try_switches(found, readings, used, filling)
        if used.any() and found.solved:
            found = self._correct(found, readings, used, seconds)
        expected = found.view.expected + found.view.slopes[: len(readings)] @ (
            kalman.values - self._linearised_at
        )
        health.review(self.time, expected, np.sqrt(np.diag(found.spread)), fresh, self.learned)

    def _drive(self, readings: Floats) -> None:
        """Readings of states and settings go straight into the model."""
        model, sensors = self.model, self.sensors
        running = readings > np.maximum(
            5 * sensors.noise(0 * readings) * sensors.is_flow, sensors.least_running
        )
        for i in np.flatnonzero(~np.isnan(readings) & (sensors.pump != NONE) & sensors.is_flow):
            model.switch(sensors.pump[i], bool(running[i]))
        for i in np.flatnonzero(~np.isnan(readings) & ~sensors.observes):
            quantity, element = sensors.tags[i].quantity, sensors.element[i]
            if quantity == "status":
                model.switch(element, bool(readings[i] > 0.5))
            elif quantity in ("speed", "setting"):
                model.set(element, max(readings[i], 0.0))
            elif quantity == "demand":
                model.meter(element, readings[i])

    def _expected(self, outputs: Floats) -> Floats:
        return self.observer.expected(self.kalman.values + self.diagnosis.effects()[0], outputs)

    def _compare(self, readings: Floats, filling: Floats | None = None) -> Comparison:
        """With `filling`, allow for inflows to tanks having changed at any time in the step."""
        model, sensors, u = self.model, self.sensors, self.unknowns
        self.apply(model)
        solved, self._linearised_at = model.solve(), self.kalman.values.copy()
        anew = self._doubt_is_due() or self.learned < DAY / 2
        view = self.observer.view(
            self.kalman.values + self.diagnosis.effects()[0], self.time, self.kalman.scatter, anew
        )
        if filling is not None:
            change = filling * (view.outputs[sensors.count :] - self.inflows)
            self.kalman.loosen(np.r_[u.levels], change**2 / 3)
        spread, cross = self.kalman.expected_spread(view, sensors.noise(view.expected))
        return Comparison(view, readings - view.expected, spread, cross, solved)

    def _try_switches(self, found: Comparison, readings: Floats, used: Flags, filling: Floats) -> Comparison:
        """The plant's pumps and valves do not switch just when the model's do: try each the other way."""
        model, sensors = self.model, self.sensors
        misfit = _misfit(whiten(found.spread, found.misses, used).innovation)
        for _ in range(_MOST_SWITCHES):
            if misfit < 1.5 * used.sum() + 15:
                break
            trials = []
            for link in model.switches():
                others = used & ((sensors.pump != link) | (link < 0))
                seen = whiten(found.spread, found.misses, others)
                with model.trial():
                    model.flip(link)
                    if model.solve():
                        expected = self._expected(self.observer.outputs())
                        after = _misfit(seen.mix @ (readings - expected)[others])
                        trials.append(((after + 10) / (_misfit(seen.innovation) + 1e-9), link))
            share, link = min(trials, default=(1.0, NONE))
            if share > _BETTER:
                model.solve()
                break
            model.flip(link)
            found = self._compare(readings, filling)
            misfit = _misfit(whiten(found.spread, found.misses, used).innovation)
        return found

    def _screen(self, found: Comparison, readings: Floats, used: Flags) -> tuple[Comparison, Whitened]:
        """Act on what one step shows beyond doubt: leave wild readings out, and let settings jump."""
        causes, far_off = self.causes, np.zeros(len(used), bool)
        misses, of_bursts = np.zeros(len(used)), found.view.by_outflow @ self.diagnosis.effects()[1]
        for _ in range(len(used) + 3):
            seen = whiten(found.spread, found.misses, used & ~far_off)
            if seen.innovation @ seen.innovation < _FAR_OFF**2 * 0.7:
                break
            odds, fit = step_fit(causes, causes.signatures(found.view), seen)
            weight, pull = (seen.mix**2).sum(axis=0), seen.mix.T @ seen.innovation
            # A burst that is not yet placed right leaves a good part of its effect on the nearest gauge.
            alone = pull**2 / weight * (np.abs(pull / weight) > _MISPLACED * np.abs(of_bursts[seen.rows]))
            worst = int(alone.argmax())
            i, jump = (
                seen.rows[worst],
                causes.first_jump + int(odds[causes.first_jump : causes.first_sensor].argmax()),
            )
            of_sensor = alone[worst] / 2 + causes.prior[causes.first_sensor + i] - 5.0
            burst = np.logaddexp.reduce(odds[: causes.first_jump])
            if not self.diagnosis.watching(self.learned) and self.learned > DAY / 24:
                burst = min(burst, of_sensor + 10)
            if (
                alone[worst] > _FAR_OFF**2
                and of_sensor > max(odds[jump], burst + 1)
                and far_off.sum() < max(used.sum() // 3, 1)
            ):
                far_off[i], misses[i] = True, pull[worst] / weight[worst]
            elif odds[jump] > max(burst + _CLEARLY, _FAR_OFF**2 / 2) and _ < 3 + far_off.sum():
                self.kalman.jump(jump - causes.first_jump, float(fit.size[jump]))
                found = self._compare(readings)
            else:
                self.diagnosis.make_way(float(np.logaddexp.reduce(odds)))
                if not np.array_equal(self.kalman.values, self._linearised_at):
                    found = self._compare(readings)
                break
        if far_off.any():
            far_off &= ~(self._beside_new_burst(found, used & ~far_off) & (misses < 0))
        self.health.strike(self.time, used, far_off, misses, self.learned)
        return found, whiten(found.spread, found.misses, used & ~far_off)

    def _beside_new_burst(self, found: Comparison, others: Flags) -> Flags:
        """The gauges that would fall most under a burst that is new, or that the other readings show now.

        They may fall far more than the slopes say, and are then the best clue to its place.
        """
        causes, beside = self.causes, np.zeros(len(others), bool)
        odds, fit = step_fit(
            causes, causes.signatures(found.view), whiten(found.spread, found.misses, others)
        )
        best = int(odds.argmax())
        new = [one.cause for one in self.diagnosis.incidents() if one.steps < _NEW and one.applied > 0]
        for cause in new + [best] * bool(odds[best] > _FAR_OFF**2 / 2 and fit.size[best] > 0):
            if cause < causes.first_jump:
                falls = found.view.by_outflow[: len(others), causes.nodes[cause]] * ~self.sensors.is_flow
                beside[np.argsort(falls)[:3]] = True
        return beside

    def _correct(self, found: Comparison, readings: Floats, used: Flags, seconds: float) -> Comparison:
        kalman, diagnosis = self.kalman, self.diagnosis
        found, seen = self._screen(found, readings, used)
        if not len(seen.rows):
            return found
        view, signatures = found.view, self.causes.signatures(found.view)
        # What not even the best cause explains shows that the linear model is off, so it must not be learned.
        misfit = unexplained = float(seen.innovation @ seen.innovation) / len(seen.rows)
        if misfit > _POOR_FIT and diagnosis.watching(self.learned):
            gained = 2 * step_fit(self.causes, signatures, seen)[1].evidence.max() / len(seen.rows)
            unexplained = misfit - max(gained, 0.0)
        damping = np.sqrt(max(unexplained / _POOR_FIT, 1.0))
        damped = Whitened(seen.rows, seen.mix / damping, seen.innovation / damping)
        gain, slopes = found.cross[:, seen.rows] @ damped.mix.T, damped.mix @ view.slopes[seen.rows]
        if self._doubt_is_due():
            self._doubt(found, damped)
        rest = diagnosis.explain(self.time, self.learned, signatures, damped, slopes, gain)
        kalman.update(view, gain, rest)
        self.scattered = (
            (rest @ damped.mix @ kalman.scattered(view)[seen.rows]) * kalman.scatter * view.demands
        )
        if not diagnosis.suspicion:
            kalman.learn_noise(view, seen, rest * damping)
        diagnosis.decide(self.time, seconds, self.learned, view, float(rest @ rest) * damping**2 / len(rest))
        return found

    def _doubt_is_due(self) -> bool:
        return self.time - self.doubted_at >= FRESH_DOUBT_S

    def _doubt(self, found: Comparison, seen: Whitened) -> None:
        noise = self.sensors.noise(found.view.expected) * np.sqrt(self.kalman.caution)
        self.doubt = self._uncertainty.of_state(self.kalman, found.view, seen, found.cross, noise, self.time)
        self.doubted_at = self.time


def _misfit(innovation: Floats) -> float:
    return float(innovation @ innovation)
