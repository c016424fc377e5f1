"""Particle Data Group values in GeV. A test compares them with the `particle` package.

They are written out because the compiled kernels need plain numbers, and loading the particle
table would slow the start of every worker.
"""

ELECTRON, MUON = 11, 13
ELECTRON_MASS, MUON_MASS = 0.000511, 0.105658
Z_MASS, Z_WIDTH = 91.188, 2.4955
W_MASS, W_WIDTH = 80.369, 2.14
FINE_STRUCTURE = 1 / 137.036
SIN2_WEAK = 0.2312
TAU_TO_LEPTON = 0.352  # Electrons and muons together.
