"""A model's files: a pyhf workspace, and a Combine datacard with its shapes."""

from pathlib import Path
from typing import Any

import hist
import numpy as np
import uproot

from inomass.documents import make_folder, replacing, write_json, write_text
from inomass.kinematics.arrays import Floats
from inomass.output.histograms import Histogram
from inomass.output.names import FORMAT_KEY
from inomass.output.summary import FORMAT
from inomass.workspaces.templates import (
    PLACEHOLDER,
    SIGNAL_STRENGTH,
    ExportedModel,
    ExportedProcess,
    ExportedRegion,
)

WORKSPACE, MANIFEST = "workspace.json", "export.json"
DATACARD, SHAPES = "datacard.txt", "shapes.root"


def write_model(model: ExportedModel, output: Path) -> dict[str, Any]:
    """Write all four files into `output`, and return the content of the manifest."""
    make_folder(output)
    write_json(output / WORKSPACE, workspace(model.regions))
    _write_shapes(output / SHAPES, model)
    write_text(output / DATACARD, _datacard(model))
    # pyhf's schema has no place for the format, the bin edges or the notes.
    manifest = {
        FORMAT_KEY: FORMAT,
        "processes": model.names,
        "parameters": model.parameters,
        "bin_edges": {region.name: region.edges.tolist() for region in model.regions},
        "observed": {region.name: float(region.observed.sum()) for region in model.regions},
        "yields": {
            region.name: {each.name: float(each.values.sum()) for each in region.processes}
            for region in model.regions
        },
        "notes": model.notes,
    }
    write_json(output / MANIFEST, manifest)
    return manifest


def workspace(regions: list[ExportedRegion]) -> dict[str, Any]:
    """As pyhf's JSON."""

    def sample(region: ExportedRegion, process: ExportedProcess) -> dict[str, Any]:
        modifiers: list[tuple[str, str, Any]] = [
            (f"stat_{region.name}", "staterror", np.sqrt(process.variances).tolist())
        ]
        if process.is_signal:
            modifiers.append((SIGNAL_STRENGTH, "normfactor", None))
        if process.uncertainty:
            factor = 1 + process.uncertainty
            modifiers.append((f"norm_{process.name}", "normsys", {"hi": factor, "lo": 1 / factor}))
        for source, (up, down) in process.variations.items():
            modifiers.append(
                (source, "histosys", {"hi_data": up.tolist(), "lo_data": down.tolist()})
            )
        return {
            "name": process.name,
            "data": process.values.tolist(),
            "modifiers": [
                {"name": name, "type": kind, "data": data} for name, kind, data in modifiers
            ],
        }

    return {
        "version": "1.0.0",
        "channels": [
            {"name": r.name, "samples": [sample(r, p) for p in r.processes]} for r in regions
        ],
        "observations": [{"name": r.name, "data": r.observed.tolist()} for r in regions],
        "measurements": [{"name": "inomass", "config": {"poi": SIGNAL_STRENGTH, "parameters": []}}],
    }


def _write_shapes(path: Path, model: ExportedModel) -> None:
    def histogram(region: ExportedRegion, values: Floats, variances: Floats) -> Histogram:
        made = hist.Hist(
            hist.axis.Variable(region.edges, label="M_ll [GeV]"), storage=hist.storage.Weight()
        )
        made[...] = np.column_stack([values, variances])
        return made

    content: dict[str, Any] = {FORMAT_KEY: str(FORMAT)}
    for region in model.regions:
        content[f"{region.name}/data_obs"] = histogram(region, region.observed, region.observed)
        for process in region.processes:
            stem = f"{region.name}/{process.name}"
            content[stem] = histogram(region, process.values, process.variances)
            for source, pair in process.variations.items():
                for way, values in zip(("Up", "Down"), pair, strict=True):
                    content[f"{stem}__{source}{way}"] = histogram(region, values, process.variances)
    with (
        replacing(path) as temporary,
        temporary.open("w+b") as handle,
        uproot.recreate(handle) as file,
    ):
        file.update(content)


def _datacard(model: ExportedModel) -> str:
    columns = [(region, process) for region in model.regions for process in region.processes]
    processes = [process for _, process in columns]
    # The signal comes first, and Combine knows it by the number 0.
    numbers = {name: number for number, name in enumerate([*model.names.values(), PLACEHOLDER])}
    rows = [
        ["bin", "", *(region.name for region, _ in columns)],
        ["process", "", *(each.name for each in processes)],
        ["process", "", *(str(numbers[each.name]) for each in processes)],
        ["rate", "", *(f"{each.values.sum():.10g}" for each in processes)],
    ]
    for name in dict.fromkeys(each.name for each in processes if each.uncertainty):
        factors = (f"{1 + each.uncertainty:g}" if each.name == name else "-" for each in processes)
        rows.append([f"norm_{name}", "lnN", *factors])
    for source in dict.fromkeys(source for each in processes for source in each.variations):
        flags = ("1" if source in each.variations else "-" for each in processes)
        rows.append([source, "shape", *flags])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    rule = "-" * 40
    lines = [
        f"# inomass {FORMAT_KEY} {FORMAT}",
        *(f"# {note}" for note in model.notes),
        f"imax {len(model.regions)}",
        f"jmax {len({each.name for each in processes}) - 1}",
        f"kmax {len(rows) - 4}",
        rule,
        f"shapes * * {SHAPES} $CHANNEL/$PROCESS $CHANNEL/$PROCESS__$SYSTEMATIC",
        rule,
        "bin " + " ".join(region.name for region in model.regions),
        "observation " + " ".join(f"{region.observed.sum():.15g}" for region in model.regions),
        rule,
        *table[:4],
        rule,
        *table[4:],
        "* autoMCStats 0 1",
    ]
    return "\n".join(lines) + "\n"
