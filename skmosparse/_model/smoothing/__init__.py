"""Fits in which each part of a term has its own penalty, chosen by the marginal likelihood."""
