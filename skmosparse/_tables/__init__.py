"""Users' tables: what their columns are called, and how they are read."""
