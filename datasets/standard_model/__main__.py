"""`python -m standard_model WORK` makes the samples that WORK lacks, and stores their events."""

import sys
from pathlib import Path

from inomass.simulation.standard_model.stored import store_events
from standard_model.samples import read_samples
from standard_model.thinning import QUOTAS, thinned

(work := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
processes = {}
for seed, (name, quotas) in enumerate(QUOTAS.items()):
    samples = [each for each in read_samples() if each.stored_as == name]
    processes[name] = thinned(samples, quotas, work, seed)
    print(f"{name}: {len(processes[name].weight):,} events", flush=True)
store_events(processes)
