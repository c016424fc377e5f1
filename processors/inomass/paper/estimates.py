"""The paper's estimates, from the box of the Dalitz plot. They are not calibrated."""

from dataclasses import dataclass

import numpy as np

from inomass.config import Config
from inomass.config.analysis import Box
from inomass.events.candidates import DoublePairs
from inomass.kinematics.arrays import Floats
from inomass.kinematics.four_lepton import endpoint_lsp_mass
from inomass.output.reading import WeightedCandidates
from inomass.paper.peaks import Peak, find_peak
from inomass.progress import progress_bar
from inomass.threads import in_threads

# A round that moves m₁ by less than this many GeV is within the noise of any median or peak.
_MOST_ITERATIONS, _CONVERGED = 5, 2.0
# The grid scan takes 40 ms a candidate, so a thread reports its progress every third of a second.
_SCANNED_AT_ONCE = 8
# In GeV: a histogram of m_C needs room for a peak and its sides, however heavy the LSP is.
_SHORTEST_RANGE = 100.0
# Below this lever, the MET resolution alone moves a four-lepton solution by more than itself.
_SHORTEST_LEVER = 0.5
# With fewer, the quantiles that give the median its error are single events.
_FEWEST_FOUR_LEPTON_EVENTS = 5


@dataclass(frozen=True)
class BoxEstimates:
    """The paper's three estimates. Masses are in GeV.

    Attributes
    ----------
    degenerate
        The solutions for m₁ if m_C = m₂.
    chargino
        The solutions for m_C if m₁ is `assumed_lsp_mass`.
    iteration
        (m₁, m_C) after each round of solving for one and then the other, from the degenerate
        estimate. It has `converged` if the last round left m₁ where it was.
    """

    degenerate: Peak
    assumed_lsp_mass: float | None
    chargino: Peak | None
    iteration: list[tuple[float, float]]
    converged: bool


@dataclass(frozen=True)
class KinematicSelection:
    """The paper's method, applied to the measured sample.

    Attributes
    ----------
    box
        In GeV, where it was placed.
    candidates, weighted_candidates
        The number of pairings in it, and the sum of their weights.
    with_lep_bound, without_lep_bound
        The estimates from the solutions whose m_C is above LEP's bound, and from all.
    """

    box: Box
    candidates: int
    weighted_candidates: float
    with_lep_bound: BoxEstimates
    without_lep_bound: BoxEstimates


@dataclass(frozen=True)
class FourLeptonSolutions:
    """Each pairing's m₁ in GeV and weight, and either their median or the `reason` for none."""

    masses: Floats
    weight: Floats
    reason: str | None
    median: float | None = None
    median_error: float | None = None


@dataclass(frozen=True)
class BoxSolver:
    """Solves the `stored` candidates, all in the box, and looks for the peak of the solutions."""

    stored: WeightedCandidates
    box: Box
    config: Config
    lep_bound: bool

    def lsp(self, chargino_mass: float | None = None) -> Peak:
        """m₁ for a chargino mass in GeV, or without one for m_C = m₂."""
        solver = self.config.solver
        masses, weight = self._solve(chargino_mass=chargino_mass)
        bounded = self.lep_bound and chargino_mass is None
        lowest = max(solver.lep_bound - self.box.edge, 0.0) if bounded else 0.0
        return find_peak(masses[0], weight, lowest, chargino_mass or solver.grid.max_mass)

    def chargino(self, lsp_mass: float) -> Peak:
        """m_C for an LSP mass in GeV."""
        solver = self.config.solver
        masses, weight = self._solve(lsp_mass=lsp_mass)
        lowest = max(lsp_mass, solver.lep_bound * self.lep_bound)
        highest = max(solver.grid.max_mass, lowest + _SHORTEST_RANGE)
        return find_peak(masses[2], weight, lowest, highest)

    def _solve(self, **known: float | None) -> tuple[Floats, Floats]:
        """The masses, of shape (3, solutions), and the weight of each solution."""
        solver, size = self.config.solver, len(self.stored.weight)

        def solve(block: WeightedCandidates) -> tuple[Floats, Floats]:
            solutions = block.candidates.solve(solver, lep_bound=self.lep_bound, **known)
            return solutions.masses, block.weight[solutions.candidate]

        if solver.method != "grid" or not size:
            return solve(self.stored)
        starts = range(0, size, _SCANNED_AT_ONCE)
        solved = []
        with progress_bar("Scanning the box", len(starts)) as advance:
            for each in in_threads(solve, [self.stored[i : i + _SCANNED_AT_ONCE] for i in starts]):
                solved.append(each)
                advance(1)
        masses, weights = zip(*solved, strict=True)
        return np.hstack(masses), np.hstack(weights)


def box_solver(
    stored: WeightedCandidates, edge: float, config: Config, *, lep_bound: bool
) -> BoxSolver:
    """A solver for the pairings in the box.

    Parameters
    ----------
    stored
        Every trilepton pairing of a sample.
    edge
        In GeV. It places the box, unless `box.follow_edge` is off.
    config
        Gives the box and the solver.
    lep_bound
        Whether solutions with m_C below `solver.lep_bound` are dropped.
    """
    box = config.box.moved_to(edge) if config.box.follow_edge else config.box
    return BoxSolver(stored[stored.candidates.in_box(box)], box, config, lep_bound)


def kinematic_selection(
    stored: WeightedCandidates, edge: float, config: Config, lsp_mass: float | None
) -> KinematicSelection:
    """The paper's estimates, with the LEP bound and without it.

    Parameters
    ----------
    stored
        Every trilepton pairing of the measured sample.
    edge
        In GeV. It places the box.
    config
        Gives the box and the solver.
    lsp_mass
        In GeV: the "known" m₁ of the second estimate. Without it, the first estimate is used.
    """
    bounded, free = (box_solver(stored, edge, config, lep_bound=each) for each in (True, False))
    weight = free.stored.weight
    estimates = (_estimates(solver, lsp_mass) for solver in (bounded, free))
    return KinematicSelection(free.box, len(weight), float(weight.sum()), *estimates)


def _estimates(solver: BoxSolver, lsp_mass: float | None) -> BoxEstimates:
    """`lsp_mass` is as for `kinematic_selection`."""
    degenerate = solver.lsp()
    assumed = lsp_mass or degenerate.estimate
    iteration: list[tuple[float, float]] = []
    lsp, converged = degenerate.estimate, False
    while lsp and not converged and len(iteration) < _MOST_ITERATIONS:
        chargino = solver.chargino(lsp).estimate
        updated = chargino and solver.lsp(chargino).estimate
        if chargino and updated:
            iteration.append((updated, chargino))
            converged = abs(updated - lsp) < _CONVERGED
        lsp = updated
    return BoxEstimates(
        degenerate, assumed, solver.chargino(assumed) if assumed else None, iteration, converged
    )


def four_lepton_solutions(
    pairs: DoublePairs, weight: Floats, edges: list[float], box: Box
) -> FourLeptonSolutions:
    """m₁ from the events in which each pair lies within the box's width of one of the edges.

    Parameters
    ----------
    pairs, weight
        Each way to split a four-lepton event into two pairs, and its weight, of shape (pairings,).
    edges
        The measured edges in GeV.
    box
        Only its width relative to its edge is used.
    """
    relative = np.abs(pairs.pair_masses[..., None] / np.array(edges) - 1)
    at_endpoints = (relative < box.half_width / box.edge).any(axis=2).all(axis=0)
    leptons = pairs.leptons[:, at_endpoints]
    masses, lever = endpoint_lsp_mass(
        leptons[0] + leptons[1], leptons[2] + leptons[3], pairs.met[at_endpoints]
    )
    masses, weight = masses[lever > _SHORTEST_LEVER], weight[at_endpoints][lever > _SHORTEST_LEVER]
    if len(masses) < _FEWEST_FOUR_LEPTON_EVENTS or not np.any(weight > 0):
        return FourLeptonSolutions(masses, weight, "they are too few")
    low, median, high = np.quantile(
        masses, [0.16, 0.5, 0.84], weights=weight.clip(0), method="inverted_cdf"
    )
    # The error of a normal sample's median, for the effective number of events.
    error = np.sqrt(np.pi / 2) * (high - low) / 2 * np.linalg.norm(weight) / weight.clip(0).sum()
    if median < 2 * error:
        return FourLeptonSolutions(masses, weight, "they do not gather at a positive mass")
    return FourLeptonSolutions(masses, weight, None, float(median), float(error))
