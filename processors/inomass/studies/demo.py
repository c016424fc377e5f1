"""`inomass demo`: the paper's study at 300 fb⁻¹, on the sample shipped in the package."""

from pathlib import Path
from typing import Any

from inomass.running.job import run
from inomass.studies.fit import fit

SAMPLE = Path(__file__).parent.parent / "data" / "demo"
CONFIG = SAMPLE / "config.toml"


def demo(output: Path, *, measure_masses: bool = True) -> tuple[dict[str, Any], dict[str, Any]]:
    """The contents of `summary.json` and of `result.json`."""
    summary = run(SAMPLE / "datasets.toml", output, config=CONFIG)
    return summary, fit(output, config={"fit": {"measure_masses": measure_masses}})
