"""What the measured events and Z → ℓℓ control events show of the detector."""
