"""Settings as a controller really holds them, which may be more coarsely than its registers suggest."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from agent.core.loop.forms import Controller
from agent.payloads import Fields, RunProposal
from agent.service.controller.group import flat, owner, term
from agent.service.controller.sample import Settings
from agent.service.messages.problem import Problem

_STEPS = (1, 0.5, 0.25, 0.2, 0.1, 0.05, 1 / 60, 0.01, 0.001)  # in which controllers keep a setting
FINE = 0.005  # a smaller share is rounding on any grid, such as a binary one
COARSE = 0.2  # rounding takes no larger share of p or i; a short d may be lost altogether
# The factors by which rounding may raise the proposal's Ms. A group's figure is a bound, and a loose one.
MS_RISE, BOUND_RISE = 1.15, 1.4


def is_rounding(name: str, asked: float, held: float, earlier: Iterable[float]) -> bool:
    """Whether rounding explains `held`, rather than a clamp or an ignored write.

    The step must fit the `earlier` values of this setting too. A value that has moved may have been cut off
    instead of rounded; one that has not must be the nearest.
    """
    known, miss = list(earlier), abs(held - asked)
    moved = held not in known
    if not math.isfinite(held) or (term(name) != "d" and miss > COARSE * abs(asked)):
        return False
    return miss <= FINE * abs(asked) or any(
        miss <= (0.9999 if moved else 0.5001) * step and all(_on(step, value) for value in (held, *known))
        for step in _STEPS
    )


def _on(step: float, value: float) -> bool:
    return math.isclose(value, round(value / step) * step, rel_tol=1e-6)


class Design:
    """A proposal with its controllers. `specs` has each one's keywords, under its settings' `owner`."""

    def __init__(self, proposal: RunProposal, specs: Mapping[str, dict[str, Any]]) -> None:
        self._proposal = proposal
        designed: dict[str, Fields] = {loop["name"]: loop for loop in proposal.get("loops", ())} or {
            "": proposal
        }
        self._specs = {
            loop: Controller(**designed[loop].get("controller", spec)) for loop, spec in specs.items()
        }

    def neighbours(self, name: str, value: float) -> list[float]:
        """The values on either side of this one that the setting's register can hold."""
        if side := self._proposal.get("side"):
            return Controller(limits=side["limits"]).neighbours(name, value)
        return self._specs[owner(name)].neighbours(term(name), value)

    def vouch_for(self, held: Settings) -> None:
        """Raise Problem unless these are nearly as robust as the proposed settings."""
        asked = flat(self._proposal["settings"])
        if side := self._proposal.get("side"):
            held = {own: held[name] for own, name in side["names"].items()}
        if self._proposal.get("design_model"):
            sound = self._ms(held) <= MS_RISE * self._ms(asked)
        else:
            sound = self._bounded(asked, held)
        if not sound:
            raise Problem(
                "fragile",
                f"{as_held(asked, held)} That may leave the loop much less robust than proposed. Retune for "
                "a PI controller, or enter settings that the controller can hold.",
            )

    def _ms(self, settings: Settings) -> float:
        from agent.core.design.as_run import as_scanned, worst_case  # rarely needed, and large

        spec = self._specs[""]
        model = as_scanned(self._proposal, spec)
        return worst_case(model, spec, settings)[1].worst

    def _bounded(self, asked: Settings, held: Settings) -> bool:
        """Small gain: if no law changes by more than a share x, Ms grows by 1 / (1 - x Mt) at most."""
        figures = self._proposal["predicted"]["proposed"]
        share = max(self._change(loop, asked, held) for loop in self._specs)
        return bool(share * (figures.get("mt") or math.inf) <= 1 - 1 / BOUND_RISE)

    def _change(self, loop: str, *ends: Settings) -> float:
        """The largest relative change in a loop's law, from 1e-5 rad/s up to what its scan can show."""
        spec = self._specs[loop]
        own = ({term(name): value for name, value in end.items() if owner(name) == loop} for end in ends)
        before, after = (spec.laws(*spec.terms(settings)) for settings in own)
        top = math.pi / spec.scan_time if spec.scan_time else math.inf
        band = [w for k in range(-50, 31) if (w := 10 ** (k / 10)) <= top]
        return max(abs(b.at(w) / a.at(w) - 1) for a, b in zip(before, after, strict=True) for w in band)


def as_held(asked: Settings, held: Settings) -> str:
    """A sentence on the settings that were rounded; empty if none was."""
    found = [f"{name} as {held[name]:g}, not {asked[name]:g}" for name in asked if held[name] != asked[name]]
    return f"The controller holds {', and '.join(found)}." if found else ""
