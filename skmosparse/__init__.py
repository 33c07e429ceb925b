"""Models with at most ``s`` features, along the whole Pareto front of loss against norm."""

__version__ = "0.1.0"
