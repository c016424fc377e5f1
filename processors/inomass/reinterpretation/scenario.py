"""A likelihood together with the data that it is tested on: recorded, projected or injected."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat

from inomass.documents import Section
from inomass.reinterpretation.asymptotics import Excess, StrengthLimits, fit_excess, strength_limits
from inomass.reinterpretation.points import SignalPoint, Yields
from inomass.reinterpretation.profile import FittedData, SearchLikelihood, StrengthProfile
from inomass.reinterpretation.published import (
    Spec,
    Workspace,
    check_workspace,
    combined,
    projected,
    with_open_signal,
    with_signal_uncertainty,
)


class Injection(NamedTuple):
    """The mass point, in GeV, and the signal strength of a signal that is added to the data."""

    neutralino1: float
    neutralino2: float
    strength: NonNegativeFloat


class Assumptions(Section):
    """What is assumed beyond the workspaces.

    Attributes
    ----------
    signal_uncertainty
        The relative uncertainty of the signal's rate, common to all channels.
    workspace_luminosity
        That of the workspaces' counts, in fb⁻¹. The default is ATLAS's in Run 2.
    luminosity
        That of a projection in fb⁻¹, whose data are the expected background.
    inject
        A signal which, added to the expected background, replaces the data.
    """

    signal_uncertainty: Annotated[float, Field(ge=0, lt=1)] = 0.0
    workspace_luminosity: PositiveFloat = 139.0
    luminosity: PositiveFloat | None = None
    inject: Injection | None = None


@dataclass(frozen=True)
class Reinterpretation:
    """Published searches, ready to test signals. Use it inside `jax_backend`.

    Every method takes a signal's `yields` at μ = 1 and at the workspaces' luminosity.

    Attributes
    ----------
    likelihood
        The compiled model.
    observed
        The data that signals are tested on.
    asimov
        The data that the background's fit to `observed` makes one expect.
    luminosity_ratio
        The luminosity of `observed` over that of the workspaces.
    """

    likelihood: SearchLikelihood
    observed: FittedData
    asimov: FittedData
    luminosity_ratio: float = 1.0

    @classmethod
    def of(
        cls,
        workspaces: Sequence[Workspace],
        assumptions: Assumptions,
        point: SignalPoint | None = None,
    ) -> Self:
        """Compile the model and fit the background, which takes seconds.

        Parameters
        ----------
        workspaces
            The searches to combine.
        assumptions
            The signal's uncertainty and the luminosity. For an injection, call `injecting`.
        point
            A signal whose patches become part of the model. Without it, the model serves every
            signal that has bare yields.
        """
        spec = combined([_patched(workspace, point) for workspace in workspaces])
        files = ", ".join(str(workspace.path) for workspace in workspaces)

        def compiled(spec: Spec) -> SearchLikelihood:
            spec = with_signal_uncertainty(with_open_signal(spec), assumptions.signal_uncertainty)
            return SearchLikelihood(spec, f"{files} at {point}" if point else files)

        likelihood = compiled(spec)
        recorded = likelihood.fit_background(likelihood.recorded)
        if not assumptions.luminosity:
            return cls(likelihood, recorded, likelihood.asimov(recorded))
        ratio = assumptions.luminosity / assumptions.workspace_luminosity
        likelihood = compiled(projected(spec, ratio))
        expected = likelihood.asimov(recorded)
        return cls(likelihood, expected, expected, ratio)

    def injecting(self, yields: Yields) -> Self:
        """The same searches, had they observed the expected background plus this signal."""
        data = self.asimov.data.copy()
        for channel, events in self.in_data(yields).items():
            data[self.likelihood.bins[channel]] += events
        observed = self.likelihood.fit_background(data, self.asimov.background_fit)
        return replace(self, observed=observed, asimov=self.likelihood.asimov(observed))

    def limits(self, yields: Yields) -> StrengthLimits:
        """The observed and expected limits on the signal's strength."""
        return strength_limits(self._profile(yields), self._profile(yields, self.asimov))

    def excess(self, yields: Yields) -> Excess:
        """The signal's best strength and its significance."""
        return fit_excess(self._profile(yields))

    def in_data(self, yields: Yields) -> Yields:
        """The yields at the data's luminosity, without any channel that a patch has removed."""
        bins, ratio = self.likelihood.bins, self.luminosity_ratio
        return {channel: ratio * each for channel, each in yields.items() if channel in bins}

    def _profile(self, yields: Yields, data: FittedData | None = None) -> StrengthProfile:
        return StrengthProfile(self.likelihood, self.in_data(yields), data or self.observed)


def _patched(workspace: Workspace, point: SignalPoint | None) -> Spec:
    if point is None or workspace.path not in point.patches:
        return workspace.measured()
    spec: Spec = point.patches[workspace.path].apply(workspace.spec)
    check_workspace(spec, f"{workspace.path}, patched at {point}")
    return workspace.measured(spec)
