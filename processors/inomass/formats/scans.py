"""CMS's signal scans: many mass points in one file, each marked by a branch `GenModel_<label>`."""

import re
from collections.abc import Iterable

import numpy as np

from inomass.config.datasets import BARE_DATASET, Declaration

MARK = "GenModel_"
_MASS = re.compile(r"(?:m[A-Za-z]+\d?-)?(\d+(?:[p.]\d+)?)")


def point_labels(names: Iterable[str]) -> list[str]:
    return [name.removeprefix(MARK) for name in names if name.startswith(MARK)]


def point_name(dataset: str, label: str) -> str:
    """The dataset that holds one point's events. Those of no point stay in `dataset`."""
    return f"{dataset}_{label}" if label and dataset != BARE_DATASET else label or dataset


def point_masses(label: str) -> tuple[float, float, float] | None:
    """m₁, m₂ and m_C from the numbers that end a label.

    Two numbers are m₂ and m₁. The chargino is then as heavy as χ̃₂⁰, or in CMS's higgsino models
    (N2C1, N2N1) halfway down to χ̃₁⁰. Three numbers are m₂, m_C and m₁.

    >>> point_masses("TChiWZ_ZToLL_200_192p5")
    (192.5, 200.0, 200.0)
    >>> point_masses("SMS_N2C1_higgsino_120_100")
    (100.0, 120.0, 110.0)
    """
    numbers: list[float] = []
    for word in reversed(label.split("_")):
        if not (match := _MASS.fullmatch(word)):
            break
        numbers.append(float(match[1].replace("p", ".")))
    if len(numbers) not in (2, 3) or not 0 < numbers[0] < min(numbers[1:]):
        return None
    lsp, heaviest = numbers[0], numbers[-1]
    higgsino = len(numbers) == 2 and re.search("N2C1|N2N1|higgsino", label, re.IGNORECASE)
    return lsp, heaviest, (lsp + heaviest) / 2 if higgsino else numbers[1]


def point_declaration(scan: Declaration, label: str) -> Declaration:
    """A point has its own masses and sum of weights, and the cross-section of its m₂."""
    masses, cross_section = point_masses(label), scan.cross_section
    if scan.cross_sections:
        mass, value = np.transpose(scan.cross_sections)
        cross_section = None
        if masses and mass[0] <= masses[1] <= mass[-1]:
            cross_section = float(np.exp(np.interp(masses[1], mass, np.log(value))))
    return scan.replace(
        role="signal", masses=masses, cross_section=cross_section, sum_of_weights=None
    )
