"""The yardstick: an idiomatic coffea processor that fills the same histograms, without solving."""

import json
import sys

import awkward as ak
import hist
import numpy as np
from coffea import processor
from coffea.nanoevents import NanoAODSchema

MASS, WIDE, ETA = (800, 0, 200), (100, 0, 400), (60, -3, 3)
DALITZ, PLANE = (100, 0, 200), (60, 0, 300)


def select(leptons, min_pt, max_eta):
    track = leptons.pfRelIso03_chg * leptons.pt
    neutral = leptons.pfRelIso03_all * leptons.pt - track
    good = leptons[
        (leptons.pt > min_pt) & (abs(leptons.eta) < max_eta) & (track < 1) & (neutral < 3)
    ]
    fields = {name: good[name] for name in ("pt", "eta", "phi", "mass", "charge", "pdgId")}
    return ak.zip(fields, with_name="PtEtaPhiMCandidate", behavior=leptons.behavior)


def quartic_mean(*momenta):
    return (sum(p.mass2**2 for p in momenta) / len(momenta)) ** 0.25


class PlainProcessor(processor.ProcessorABC):
    def process(self, events):
        output = {}

        def fill(name, weight, *columns):
            *values, weight = ak.broadcast_arrays(*(column for column, _ in columns), weight)
            axes = (hist.axis.Regular(*binning) for _, binning in columns)
            histogram = output.setdefault(name, hist.Hist(*axes, storage="weight"))
            histogram.fill(*map(ak.ravel, values), weight=ak.ravel(weight))

        def channel(name, mask):
            own, met, weight = leptons[mask], events.MET[mask], events.genWeight[mask]
            output[name] = len(weight)
            if name != "four_lepton":
                recoil = np.hypot(met.x + ak.sum(own.x, axis=1), met.y + ak.sum(own.y, axis=1))
                fill(f"{name}_lepton_pt", weight, (own.pt, WIDE))
                fill(f"{name}_lepton_eta", weight, (own.eta, ETA))
                fill(f"{name}_met", weight, (met.pt, WIDE))
                fill(f"{name}_recoil", weight, (recoil, WIDE))
            return own, weight

        def ossf_masses(own):
            first, second = ak.unzip(ak.combinations(own, 2))
            return (first + second).mass[first.pdgId == -second.pdgId]

        electrons, muons = select(events.Electron, 10, 2.5), select(events.Muon, 8, 2.4)
        leptons = ak.concatenate([electrons, muons], axis=1)
        count, high_met = ak.num(leptons), events.MET.pt > 50
        pairs = sum(
            np.minimum(ak.sum(each.charge > 0, axis=1), ak.sum(each.charge < 0, axis=1))
            for each in (electrons, muons)
        )

        own, weight = channel("dilepton", (count == 2) & (ak.sum(leptons.charge, axis=1) == 0))
        mass, flavours = (own[:, 0] + own[:, 1]).mass, ak.sum(abs(own.pdgId), axis=1)
        for name, total in (("ee", 22), ("emu", 24), ("mumu", 26)):
            fill(name, weight[flavours == total], (mass[flavours == total], MASS))
        output["subtracted"] = output["ee"] + output["mumu"] + -1 * output["emu"]

        own, weight = channel("trilepton", (count == 3) & (pairs == 1) & high_met)
        (a, b, c), masses = (own[:, i] for i in range(3)), ossf_masses(own)
        m_l2l = quartic_mean((a + b).subtract(c), (a + c).subtract(b), (b + c).subtract(a))
        fill("pair_mass", weight, (masses, MASS))
        fill("lightest_pair_mass", weight, (ak.min(masses, axis=1), MASS))
        fill("dalitz", weight, (masses, DALITZ), (m_l2l, DALITZ))
        fill("m_l2l", weight, (m_l2l, WIDE))
        fill("m_3l", weight, ((a + b + c).mass, WIDE))
        fill("m_ll_mean", weight, (quartic_mean(a + b, a + c, b + c), WIDE))

        own, weight = channel("four_lepton", (count == 4) & (pairs == 2) & high_met)
        (a, b, c, d), masses = (own[:, i] for i in range(4)), ossf_masses(own)
        splittings = (a + b).subtract(c + d), (a + c).subtract(b + d), (a + d).subtract(b + c)
        for name, values in (("4l", (a + b + c + d).mass), ("2l2l", quartic_mean(*splittings))):
            fill(name, weight, (values, WIDE))
            fill(f"plane_{name}", weight, (masses, PLANE), (values, PLANE))
        return output

    def postprocess(self, accumulator):
        return accumulator


if __name__ == "__main__":
    NanoAODSchema.warn_missing_crossrefs = False
    executor = processor.IterativeExecutor(status=False)
    runner = processor.Runner(executor, schema=NanoAODSchema, chunksize=400_000)
    result = runner({"input": sys.argv[1:]}, PlainProcessor(), treename="Events")
    print(json.dumps([result[name] for name in ("dilepton", "trilepton", "four_lepton")]))
