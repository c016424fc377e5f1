"""Pseudo-experiments: data and an experiment's own simulation, drawn from weighted events."""

import awkward as ak
import numpy as np
import uproot
from filesets import FOLDER, selected

# A stored background event can be drawn several times, so its leptons are scaled by this much.
_SCATTER = 0.08


class Pool:
    """The events of a dataset that are near a selection, with their weights for 1 fb⁻¹."""

    def __init__(self, dataset, config):
        self.metadata, cuts = dataset["metadata"], config["selection"]
        with uproot.open(dataset["files"][0]) as file:
            events = file["Events"].arrays(how="zip")
            total = file["Runs"]["genEventSumw"].array()[0]
        tagged = ak.any((events.Jet.btagDeepFlavB > 0.5) & (events.Jet.pt > 20), axis=1)
        hard = events.MET_pt > min(cuts["min_met"], cuts["min_dilepton_met"])
        self.events = events[hard & ~tagged]
        self.weight = np.asarray(self.events.genWeight, float)
        self.weight *= 1000 * self.metadata["cross_section"] / total
        self.trigger = np.interp(
            self.events.MET_pt, *np.transpose(config["weights"]["met_trigger"])
        )

    def draw(self, expected, rng):
        events = self.events[np.repeat(np.arange(len(expected)), rng.poisson(expected))]
        if self.metadata["role"] == "background":
            scale = rng.lognormal(0, _SCATTER, len(events)).astype(np.float32)
            for flavour in ("Electron", "Muon"):
                events[flavour, "pt"] = events[flavour].pt * scale
        return events


def experiment(name, pools, config, luminosity, seed):
    """The folder of a run on data, with as many simulated events of each background."""
    rng, fileset = np.random.default_rng(seed), {}
    data = ak.concatenate([p.draw(luminosity * p.weight * p.trigger, rng) for p in pools.values()])
    fileset["data"] = _dataset(f"{name}_data", ak.without_field(data, "genWeight"), role="data")
    for process, pool in pools.items():
        if pool.metadata["role"] == "background":
            events = ak.with_field(pool.draw(luminosity * pool.weight, rng), 1.0, "genWeight")
            total = 1000 * luminosity * pool.metadata["cross_section"]
            fileset[process] = _dataset(
                f"{name}_{process}", events, **pool.metadata, sum_of_weights=total
            )
    weights = config["weights"] | {"luminosity": luminosity}
    return selected(name, fileset, config | {"weights": weights})


def _dataset(name, events, **metadata):
    events["event"] = np.arange(len(events), dtype=np.uint64)
    columns = {field: events[field] for field in events.fields}
    with uproot.recreate(path := FOLDER / f"{name}.root", compression=None) as file:
        file.mktree("Events", {key: each.type.content for key, each in columns.items()})
        file["Events"].extend(columns)
    return {"files": [str(path)], "metadata": metadata}
