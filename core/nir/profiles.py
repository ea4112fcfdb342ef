"""What a NIR file leaves unsaid: the time step, the reset and how its exporter integrates."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import limits
from ..errors import InputError
from ..leak import RESETS
from ..real import Reals
from .graph import NEURONS, Node

SNNTORCH_DT = 1e-4
_TOLERANCE = 1e-5  # Exporters work in single precision.


@dataclass(frozen=True)
class Profile:
    name: str
    dt: float | None = None
    reset: str = "value"  # That of the file.
    per_step: bool = True  # IF and I nodes add r·I a step, rather than r·I·dt.
    exponential: bool = False  # The decay is exp(−dt/tau), rather than Euler's 1 − dt/tau.
    clamps: bool = False  # It holds a decay to 0 to 1.
    inclusive: bool = False
    bursts: bool = False
    starts_at_rest: bool = False  # v starts at v_leak, rather than at 0.

    def dynamics(self, node: Node, count: int) -> tuple[Reals, Reals]:
        """The share of v that a step keeps, and the factor on the step's input."""
        if "L" not in node.kind:
            r = node.per_neuron("r", count)
            return np.ones(()), r if self.per_step else r * self._dt(node)
        tau, r = (node.per_neuron(field, count, finite=False) for field in ("tau", "r"))
        dt, endless = self._dt(node), np.isinf(tau)
        if np.any(endless != np.isinf(r)):
            raise InputError(
                f"node {node}: only one of its tau and r is infinite, so its input would count for "
                "nothing or without limit. For no leak, use an IF or I node."
            )
        if np.any(tau == 0) or (np.any(tau < 0) and not self.clamps):
            raise InputError(
                f"node {node} has tau = {tau.min():g}, and a time constant must be positive. If "
                "snnTorch wrote it for a learned beta above 1, add --exporter snntorch, which "
                "takes that as 1, as snnTorch does. Otherwise correct the sign and export again."
            )
        if self.exponential:
            beta = np.exp(-dt / tau)
            return beta, r * (1 - beta) if node.kind == "LIF" else r
        beta = 1 - dt / tau
        if np.any(beta < -_TOLERANCE) and not self.clamps:
            raise InputError(
                f"node {node} has tau = {tau.min():g}, shorter than the step of {dt:g}. Give the "
                "network's own step as --dt, in tau's unit. (Norse 1.1's to_nir multiplies tau by "
                "its dt argument; give it dt=1.)"
            )
        # snnTorch's beta = 1 makes both infinite, and their ratio is still that of a gain of 1.
        gain = np.where(endless, 1, np.where(endless, 0, r) * dt / tau)
        gain = np.where(np.abs(gain - 1) < _TOLERANCE, 1, gain)
        return np.where(beta < _TOLERANCE, 0, np.minimum(beta, 1)), gain

    def _dt(self, node: Node) -> float:
        if self.dt is None:
            raise InputError(
                f"node {node} needs the time step, which a NIR file does not hold. Give it as "
                "--dt, in seconds (Norse's default is 0.001), or name the tool that wrote the "
                "file: --exporter snntorch or sinabs."
            )
        return self.dt


PROFILES = {
    profile.name: profile
    for profile in (
        Profile("snntorch", SNNTORCH_DT, "subtract-late", clamps=True),
        Profile("norse", starts_at_rest=True),
        Profile("sinabs", 1.0, "subtract", exponential=True, inclusive=True, bursts=True),
        Profile("nir", per_step=False),
    )
}
# Our own files follow snnTorch's numbers, and say the rest in their metadata.
OURS = Profile("spikeloom", SNNTORCH_DT)


def choose(
    nodes: list[Node], exporter: str | None, dt: float | None, reset: str | None, *, ours: bool
) -> tuple[Profile, list[str]]:
    """The profile that the user named or the numbers show, and what was assumed, in words."""
    if dt is not None and not 0 < dt < math.inf:
        raise InputError(f"--dt must be a positive number of seconds, not {dt!r}")
    neurons = [node for node in nodes if node.kind in NEURONS]
    leaky = [node for node in neurons if "L" in node.kind]
    like_snntorch = bool(leaky) and all(map(_is_snntorchs, neurons))
    if exporter is not None:
        profile = PROFILES[limits.one_of("the exporter", exporter, tuple(PROFILES))]
        notes = [f"Exporter: {exporter}, as given."]
    elif ours:
        profile, notes = OURS, ["Exporter: Spikeloom, by the file's metadata."]
    elif like_snntorch:
        profile = replace(PROFILES["snntorch"], clamps=False)
        notes = ["Exporter: assumed to be snnTorch, since every r is tau / 0.0001."]
    else:
        unit_gain = all(np.all(n.numbers("r") == 1) for n in neurons if n not in leaky)
        profile = replace(PROFILES["nir"], per_step=unit_gain)
        notes = ["Exporter: unknown, so NIR's own equations are used; --exporter names one."]

    if dt is not None and profile.dt and not math.isclose(dt, profile.dt):
        notes.append(
            f"Warning: {profile.name} itself would take dt = {profile.dt:g} for this file."
        )
    chosen = replace(
        profile,
        dt=dt or profile.dt,
        reset=profile.reset if reset is None else limits.one_of("the reset", reset, RESETS),
    )
    if leaky and chosen.dt:
        rule = "exp(-dt/tau)" if chosen.exponential else "1 - dt/tau (forward Euler)"
        source = "as given" if dt else "assumed"
        notes.append(f"Time step: dt = {chosen.dt:g}, {source}. A step keeps {rule}.")
    if len(leaky) < len(neurons):
        notes.append(
            "IF and I nodes: assumed to add r times their input each step, whatever dt is, as in "
            "Sinabs and Norse; --exporter nir multiplies by dt."
            if chosen.per_step
            else "IF and I nodes: they add r times dt times their input each step."
        )
    if any("F" in node.kind for node in neurons) and not (profile is OURS and reset is None):
        notes += _firing_notes(chosen, given=reset is not None, default=profile.reset)
    if chosen.exponential and leaky:
        notes.append("Sinabs' norm_input is assumed to be its default: on for LIF, off for LI.")
    return chosen, notes


def _is_snntorchs(node: Node) -> bool:
    if node.kind != "LIF" or np.any(node.fields.get("v_reset", 0)):
        return False
    tau, r = (node.numbers(field, finite=False) for field in ("tau", "r"))
    return tau.shape == r.shape and np.allclose(r, tau / SNNTORCH_DT, _TOLERANCE, 0)


_RESET_WORDS = {
    "subtract": "by subtracting the threshold at once",
    "subtract-late": "by subtracting the threshold one step late",
    "zero": "to zero",
    "value": "to the file's v_reset (0 where it has none)",
}


def _firing_notes(profile: Profile, *, given: bool, default: str) -> list[str]:
    reset = f"Reset: {_RESET_WORDS[profile.reset]}"
    if given:
        reset += ", as given." + (
            f" The default of {profile.name} is --reset {default}."
            if default not in ("value", profile.reset)
            else ""
        )
    elif profile.name == "nir":
        reset += (
            ". NIR cannot express subtraction, the default of snnTorch and Sinabs: --reset does."
        )
    else:
        reset += f", assumed from the default of {profile.name}; --reset changes it."
    notes = [reset]
    if profile.name == "snntorch" and profile.reset == "subtract":
        notes.append(
            "Not matched: with reset_delay=False, snnTorch takes the threshold off in another "
            "order when a potential is above twice the threshold."
        )
    if profile.inclusive:
        notes.append("Firing: at the threshold as well as above it, as in Sinabs.")
    if profile.bursts:
        notes.append(
            "Not matched: Sinabs fires several times in a step unless spike_fn is SingleSpike, "
            "and the hardware once. Its min_v_mem is not in the file either."
        )
    return notes
