"""A qubit's keys for the device file, each from the best that a qibolab platform holds."""

import math
from typing import Any

from qiskit_nzcz.analysis.native.marked import ESTIMATED, STALE, Value, absent, needed
from qiskit_nzcz.analysis.native.qibolab_platform import QCM_BIAS, QCM_VOLTS, Platform, at, number
from qiskit_nzcz.device.transmon import Arc

_NOTABLE_HZ = 1e6
_USUAL_ANHARMONICITY = (-400e6, -150e6)


class ImportedQubit:
    """One qubit of a ``platform``.

    Attributes:
        frequency: What its drive plays, or None if it was never calibrated.
        anharmonicity: In hertz, or None.
        bias: In volts.
    """

    def __init__(self, platform: Platform, name: str) -> None:
        self.name = name
        self._platform = platform
        self._measured = self._number("qubit", "frequency_01")
        played = number(platform.config(name, "drive").get("frequency"))
        self.frequency = self._measured and (played or self._measured)
        upper = self._number("qubit", "frequency_12")
        difference = upper - self._measured if upper and self._measured else 0
        self.anharmonicity = difference if -1e9 <= difference <= -20e6 else None
        self.tunable = bool(platform.config(name, "flux"))
        self._bias_scale = platform.bias_scale(name)
        self.bias = self._bias_scale * (number(platform.config(name, "flux").get("offset")) or 0.0)
        self._highest = self._number("qubit", "maximum_frequency")
        self._away = self.bias - self._bias_scale * (self._number("qubit", "sweetspot") or 0.0)
        self.top = self.frequency or 0.0  # its sweet spot, as the device file will have it
        if self._highest and self._highest - self.top > _NOTABLE_HZ and abs(self._away) > 1e-6:
            self.top = self._highest

    def _number(self, *keys: str | int) -> float | None:
        return number(self._platform.calibrated(self.name, *keys))

    def keys(
        self, shift: float, crossings: list[tuple[float, float]], per_volt: float
    ) -> dict[str, Any]:
        """Return the qubit's table.

        Args:
            shift: How far its neighbours push its frequency, which the device file leaves out.
            crossings: The frequency and the volts of each of the platform's CZs that pulse it.
            per_volt: Its flux quanta per volt, by the platform's flux matrix, or 0.
        """
        keys = {"name": self.name, "frequency_ghz": self._frequency(shift)}
        keys["anharmonicity_mhz"] = self._anharmonicity()
        if self.tunable:
            keys |= self._idle_point(shift)
            keys["volts_per_flux_quantum"] = self._volts(crossings, per_volt, "idles_at" in keys)
            keys["flux_noise_1f_uphi0"] = absent("Measure echo decay away from the sweet spot.")
        else:
            keys["tunable"] = False
        return keys | self._coherence() | self._readout() | {"rabi_rate_mhz": self._rabi_rate()}

    def _frequency(self, shift: float) -> Any:
        assert self.frequency
        assert self._measured
        ghz = round((self.frequency - shift) / 1e9, 7)
        if abs(self.frequency - self._measured) < _NOTABLE_HZ:
            return ghz
        remark = (
            f"This is what is played, but frequency_01 is {self._measured / 1e9:.4f}. Run a Ramsey."
        )
        return Value(ghz, STALE, remark)

    def _anharmonicity(self) -> Any:
        remedy = "Measure the 1-2 transition."
        if self.anharmonicity is None:
            return needed(remedy)
        mhz = round(self.anharmonicity / 1e6, 2)
        is_usual = _USUAL_ANHARMONICITY[0] <= self.anharmonicity <= _USUAL_ANHARMONICITY[1]
        is_current = abs((self.frequency or 0) - (self._measured or 0)) < _NOTABLE_HZ
        return mhz if is_usual and is_current else Value(mhz, STALE, f"It is doubtful. {remedy}")

    def _idle_point(self, shift: float) -> dict[str, Any]:
        assert self.frequency
        keys: dict[str, Any] = {"idle_bias_v": round(self.bias, 6)}
        if self.bias and self._bias_scale != 1:
            keys["idle_bias_v"] = Value(keys["idle_bias_v"], ESTIMATED, QCM_BIAS)
        highest, away = self._highest, self._away
        asymmetry = self._number("qubit", "asymmetry")
        remedy = "It is taken to idle at its sweet spot. Run 'nzcz fit-arc'."
        if highest is None:
            keys["sweet_spot_ghz"] = absent(remedy)
        elif self.top > self.frequency:
            keys["sweet_spot_ghz"] = round((highest - shift) / 1e9, 7)
            keys["idle_side"] = 1 if away > 0 else -1
            offset = self.anharmonicity or 0.0
            bottom = (highest - offset) * math.sqrt(abs(asymmetry or 0)) + offset
            if abs(self.frequency - bottom) < _NOTABLE_HZ:
                remark = "Its frequency is the lowest of its arc. Run 'nzcz fit-arc'."
                return keys | {"idles_at": Value("bottom", ESTIMATED, remark)}
        elif abs(highest - self.frequency) > _NOTABLE_HZ or abs(away) > 0.01:
            found = f"The platform puts it at {highest / 1e9:.4f} GHz, {abs(away):.3f} V away."
            keys["sweet_spot_ghz"] = Value(None, STALE, f"{found} {remedy}")
        return keys | {"asymmetry": asymmetry}

    def _volts(
        self, crossings: list[tuple[float, float]], per_volt: float, at_bottom: bool
    ) -> Value:
        """Return the volts per flux quantum, from the source that is nearest to a CZ."""
        found = []
        if self.frequency and self.anharmonicity and not at_bottom:
            arc = Arc(self.frequency, self.anharmonicity, 0.0, 0.0)
            found += [
                (abs(volts) / float(arc.distance(crossing)), "its CZ's amplitude")
                for crossing, volts in crossings[:1]
                if crossing < self.frequency
            ]
            curvature = self._number("qubit", "flux_coefficients", 0)  # GHz per amplitude squared
            if curvature:
                per_flux_squared = (self.frequency - self.anharmonicity) * math.pi**2 / 4e9
                full_scale = self._platform.full_scale(self.name) or QCM_VOLTS
                volts = full_scale * math.sqrt(per_flux_squared / abs(curvature))
                found.append((volts, "flux_coefficients"))
        found += [(1 / abs(per_volt), "the flux matrix")] if per_volt else []
        remedy = "Run 'nzcz fit-chevron' or 'nzcz fit-arc'."
        if not found:
            return needed(remedy)
        (best, source), *others = found
        apart = "".join(f"; {by} gives {v:.3g}" for v, by in others if abs(v / best - 1) > 0.05)
        return Value(float(f"{best:.5g}"), ESTIMATED, f"From {source}{apart}. {remedy}")

    def _coherence(self) -> dict[str, Any]:
        t1, echo, ramsey = (self._number(key, 0) for key in ("t1", "t2_spin_echo", "t2"))
        t2 = echo or ramsey
        keys: dict[str, Any] = {"t1_us": round(t1 / 1e3, 2) if t1 else needed("Measure T1.")}
        if t2 is None:
            keys["t2_echo_us"] = needed("Measure an echo.")
        elif t1 and t2 > 1.99 * t1:
            remark = f"The platform's {t2 / 1e3:.1f} is above 2 T1. Measure both again."
            keys["t2_echo_us"] = Value(2 * keys["t1_us"], STALE, remark)
        elif echo is None:
            keys["t2_echo_us"] = Value(round(t2 / 1e3, 2), ESTIMATED, "Ramsey's. Measure an echo.")
        else:
            keys["t2_echo_us"] = round(t2 / 1e3, 2)
        return keys

    def _readout(self) -> dict[str, Any]:
        fidelity = self._number("readout", "fidelity")
        if fidelity is None or not 0 < fidelity <= 1:
            return {
                "readout_error_0": absent("Readout is taken as perfect. A tune-up measures it.")
            }
        remark = "The platform has only the mean of both errors. A tune-up measures each."
        error = Value(round((1 - fidelity) / 2, 4), ESTIMATED, remark)
        return {"readout_error_0": error, "readout_error_1": error}

    def _rabi_rate(self) -> Value:
        """Return the rate at full scale that makes the platform's own pulse turn as it should."""
        remedy = "Measure a Rabi oscillation with our x."
        for gate, turns in (("RX", 0.5), ("RX90", 0.25)):
            pulse = self._platform.native(self.name, gate)
            duration, amplitude = number(pulse.get("duration")), number(pulse.get("amplitude"))
            width = number(at(pulse, "envelope", "rel_sigma"))
            mean = 1.0 if at(pulse, "envelope", "kind") == "rectangular" else None
            if width:  # of a Gaussian that is cut off at the pulse's ends
                mean = width * math.sqrt(2 * math.pi) * math.erf(1 / (math.sqrt(8) * width))
            if duration and amplitude and mean:
                mhz = 1e3 * turns / abs(duration * amplitude * mean)
                return Value(round(mhz, 2), ESTIMATED, f"From the area of its {gate}. {remedy}")
        return needed(remedy)
