"""The paper's experiments: synthetic data, peer detectors, and our figures beside its tables."""
