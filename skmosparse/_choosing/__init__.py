"""Choosing a point: criteria and folds, on plain records."""
