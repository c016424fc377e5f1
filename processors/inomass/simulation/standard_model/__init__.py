"""A Standard Model for soft-lepton searches, which is checked against ATLAS's."""
