"""Events of other generators, in LHE and HepMC files, on their way through the detector."""
