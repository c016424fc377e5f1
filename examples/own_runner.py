"""The processor in your own coffea Runner, and a plot from `output.coffea`.

Usage: python own_runner.py [NANOAOD.root ...]. Without files, it reads the demo's signal.
"""

import sys
from importlib.resources import files

import awkward as ak
import hist
import matplotlib.pyplot as plt
from coffea import processor, util
from coffea.nanoevents import NanoAODSchema

from inomass import InoMassProcessor

NanoAODSchema.warn_missing_crossrefs = False
paths = sys.argv[1:] or [str(files("inomass") / "data" / "demo" / "signal.root")]

analysis = InoMassProcessor(
    {"selection": {"min_met": 40.0}},
    selection=lambda events: ak.all(events.Muon.pt < 100, axis=1),
    histograms={
        "muon_phi": ("trilepton", hist.axis.Regular(16, -3.2, 3.2), lambda events: events.Muon.phi)
    },
)
runner = processor.Runner(processor.IterativeExecutor(), schema=NanoAODSchema)
util.save(runner({"signal": paths}, analysis, treename="Events"), "output.coffea")

# The `output.coffea` that `inomass run` writes is read in the same way.
histograms = util.load("output.coffea")["signal"]["histograms"]
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
histograms["dilepton_mass_subtracted"]["nominal", :100j:4j].plot(ax=left, flow="none")
histograms["muon_phi"]["nominal", :].plot(ax=right, flow="none")
left.set(ylabel="ee + μμ − eμ / GeV")
right.set(xlabel="muon φ in trilepton events", ylabel="muons", ylim=(0, None))
figure.savefig("edge.png")
