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

    Three numbers are m₂, m_C and m₁. Two are m₂ and m₁, with the chargino as heavy as χ̃₂⁰. In CMS's
    higgsino scans it lies halfway between the neutralinos, and the numbers follow the process:
    m₂ and m_C for N2C1, m_C and m₁ for C1N1 and C1C1, and m₂ and m₁ for N2N1.

    >>> point_masses("TChiWZ_ZToLL_200_192p5")
    (192.5, 200.0, 200.0)
    >>> point_masses("SMS_N2C1_higgsino_200_190p00")
    (180.0, 200.0, 190.0)
    """
    numbers: list[float] = []
    for word in reversed(label.split("_")):
        if not (match := _MASS.fullmatch(word)):
            break
        numbers.append(float(match[1].replace("p", ".")))
    if len(numbers) not in (2, 3) or not 0 < numbers[0] < min(numbers[1:]):
        return None
    low, high, words = numbers[0], numbers[-1], set(re.split("[_-]", label.lower()))
    if len(numbers) == 3:
        return low, high, numbers[1]
    if "mssm" in words:  # Its numbers are the parameters μ and M₁.
        return None
    if "n2c1" in words and "wino" not in words:
        return (round(2 * low - high, 6), high, low) if 2 * low > high else None
    if "higgsino" in words and words & {"c1n1", "c1c1"}:
        return low, round(2 * high - low, 6), high
    return low, high, (low + high) / 2 if words & {"n2n1", "higgsino"} else high


def point_declaration(scan: Declaration, label: str) -> Declaration:
    """A point has its own masses, sum of weights and factor, and the cross-section of its m₂."""
    masses, cross_section = point_masses(label), scan.cross_section
    if scan.cross_sections:
        mass, value = np.transpose(scan.cross_sections)
        cross_section = None
        if masses and mass[0] <= masses[1] <= mass[-1]:
            cross_section = float(np.exp(np.interp(masses[1], mass, np.log(value))))
    if scan.point_factors and cross_section:
        factor = scan.point_factors.get(label)
        cross_section = factor and factor * cross_section
    return scan.replace(
        role="signal",
        masses=masses,
        cross_section=cross_section,
        sum_of_weights=None,
        point_factors={},
    )
