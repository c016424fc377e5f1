"""A likelihood together with the data that it is tested on: recorded, projected or injected."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from inomass.searches.likelihood import Likelihood, StrengthProfile
from inomass.searches.limits import Excess, StrengthLimits, fit_excess, strength_limits
from inomass.searches.signals import SignalPoint, Yields
from inomass.searches.workspaces import (
    Spec,
    Workspace,
    check_workspace,
    joined,
    scaled,
    with_open_signal,
    with_signal_uncertainty,
)


class Injection(NamedTuple):
    """The mass point, in GeV, and the signal strength of a signal that is added to the data."""

    neutralino1: float
    neutralino2: float
    strength: float


@dataclass(frozen=True)
class Scenario:
    """What is assumed beyond the workspaces. Luminosities are in fb⁻¹.

    With a `luminosity` or an `injection`, the recorded counts give way to expected ones: the
    background as fitted to the recorded counts, plus any injected signal.
    """

    signal_uncertainty: float = 0.0
    workspace_luminosity: float = 139.0
    luminosity: float | None = None
    injection: Injection | None = None

    @property
    def growth(self) -> float:
        """The factor on all yields."""
        return self.luminosity / self.workspace_luminosity if self.luminosity else 1.0


class Experiment:
    """A compiled model and its data. Use it inside `jax_backend`.

    Parameters
    ----------
    workspaces
        The searches to combine.
    scenario
        The signal's uncertainty and the luminosity.
    injected
        Events to add to the expected background, at the workspaces' luminosity.
    point
        A signal whose patches become part of the model. Without it, the model serves every
        signal that has bare yields.
    """

    def __init__(
        self,
        workspaces: Sequence[Workspace],
        scenario: Scenario,
        injected: Yields | None = None,
        point: SignalPoint | None = None,
    ) -> None:
        spec = joined([_patched(workspace, point) for workspace in workspaces])
        source = ", ".join(str(workspace.path) for workspace in workspaces)

        def model(spec: Spec) -> Likelihood:
            complete = with_signal_uncertainty(with_open_signal(spec), scenario.signal_uncertainty)
            return Likelihood(complete, f"{source} at {point}" if point else source)

        self._growth = scenario.growth
        self.likelihood = model(spec)
        self.observed = self.likelihood.dataset(self.likelihood.observations)
        if scenario.luminosity:
            self.likelihood = model(scaled(spec, self._growth))
        if scenario.luminosity or injected is not None:
            data = self.likelihood.asimov(self.observed.background_fit.place)
            for channel, events in self._grown(injected or {}).items():
                data[self.likelihood.bins[channel]] += events
            self.observed = self.likelihood.dataset(data, self.observed.background_fit)
        fit = self.observed.background_fit
        self.asimov = self.likelihood.dataset(self.likelihood.asimov(fit.place), fit)

    def limits(self, yields: Yields) -> StrengthLimits:
        """The limits on a signal with these `yields` at the workspaces' luminosity."""
        return strength_limits(self.likelihood, self._grown(yields), self.observed, self.asimov)

    def excess(self, yields: Yields) -> Excess:
        """The best strength of a signal with these `yields` at the workspaces' luminosity."""
        return fit_excess(StrengthProfile(self.likelihood, self._grown(yields), self.observed))

    def _grown(self, yields: Yields) -> Yields:
        bins = self.likelihood.bins  # A patch may have removed a channel.
        return {name: self._growth * each for name, each in yields.items() if name in bins}


def _patched(workspace: Workspace, point: SignalPoint | None) -> Spec:
    if point is None or workspace.path not in point.patches:
        return workspace.spec
    spec: Spec = point.patches[workspace.path].apply(workspace.spec)
    check_workspace(spec, f"{workspace.path}, patched at {point}")
    return spec
