"""The settings that say which branch holds which quantity."""

from typing import Any, Literal, Self

from pydantic import NonNegativeInt, model_validator

from inomass.config.numbers import Number
from inomass.documents import Section, added

POLAR = {"pt": "pt", "eta": "eta", "phi": "phi"}


class _MomentumBranches(Section):
    pt: str | None = None
    eta: str | None = None
    phi: str | None = None
    px: str | None = None
    py: str | None = None
    pz: str | None = None

    @classmethod
    def named(cls, prefix: str, **fields: Any) -> Self:
        """A collection whose branches all begin with `prefix`, which `fields` leave out."""
        whole = {key: prefix + each for key, each in fields.items() if isinstance(each, str)}
        return cls(**fields | whole | {"prefix": prefix})

    @model_validator(mode="after")
    def _one_coordinate_system(self) -> Self:
        polar, cartesian = (self.pt, self.eta, self.phi), (self.px, self.py, self.pz)
        if not ((all(polar) and not any(cartesian)) or (all(cartesian) and not any(polar))):
            raise ValueError("give either pt, eta and phi or px, py and pz")
        return self


class JetBranches(_MomentumBranches):
    """A jet is tagged if `b_tag` exceeds `b_threshold`, or without one if its lowest bit is set."""

    mass: str | None = None
    energy: str | None = None
    b_tag: str | None = None
    b_threshold: Number | None = None
    prefix: str = ""


class LeptonBranches(_MomentumBranches):
    """One lepton collection. With `type`, it holds both flavours, told apart by |PDG code|.

    `area_corrected_isolation` is always relative: Delphes's total after subtracting ρ × area.
    """

    charge: str
    type: str | None = None
    track_isolation: str | None = None
    neutral_isolation: str | None = None
    total_isolation: str | None = None
    pileup_isolation: str | None = added(None)
    area_corrected_isolation: str | None = added(None)
    relative_isolation: bool = False
    prefix: str = ""

    @property
    def isolations(self) -> dict[str, str]:
        """The branches that hold an isolation, by their key."""
        keys = ("track", "neutral", "total", "pileup", "area_corrected")
        return self.model_dump(include={f"{key}_isolation" for key in keys}, exclude_none=True)

    @model_validator(mode="after")
    def _pileup_has_neutrals(self) -> Self:
        neutral = self.neutral_isolation or (self.track_isolation and self.total_isolation)
        if self.pileup_isolation and not neutral:
            raise ValueError("pileup_isolation is subtracted from neutral_isolation, so give that")
        return self


class Layout(Section):
    tree: str = "Events"
    unit: Literal["GeV", "MeV"] = "GeV"
    electron: LeptonBranches | None = None
    muon: LeptonBranches | None = None
    lepton: LeptonBranches | None = None
    jet: JetBranches | None = added(None)
    met_pt: str | None = None
    met_phi: str | None = None
    met_px: str | None = None
    met_py: str | None = None
    weight: str | None = None
    weight_index: NonNegativeInt | None = added(None)
    scale_factors: tuple[str, ...] = added(())
    cross_section: tuple[str, ...] = added(())
    sum_of_weights: str | None = added(None)
    zero_weight_is_recorded: bool = False
    run: str | None = None
    luminosity_block: str | None = None
    event: str | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if bool(self.lepton) == bool(self.electron or self.muon):
            raise ValueError("give either the electron and muon tables or one lepton table")
        if self.lepton and not self.lepton.type:
            raise ValueError("a lepton table needs a type branch")
        if bool(self.met_pt and self.met_phi) == bool(self.met_px and self.met_py):
            raise ValueError("give either met_pt and met_phi or met_px and met_py")
        if bool(self.cross_section) != bool(self.sum_of_weights):
            raise ValueError("give cross_section and sum_of_weights together")
        return self


class InputSettings(Section):
    preset: Literal[
        "auto", "nanoaod", "cms_outreach", "cms_tutorial", "physlite", "atlas_open_data", "delphes"
    ] = "auto"
    tree: str | None = None
    met: str | None = None
    collections: dict[Literal["electron", "muon", "jet"], str] = added({})
    mapping: Layout | None = None
    waive_triggers: bool = added(False)

    @model_validator(mode="after")
    def _mapping_stands_alone(self) -> Self:
        if self.mapping and (self.preset != "auto" or self.met or self.collections):
            raise ValueError("a mapping replaces preset and met, and collections: give only one")
        return self
