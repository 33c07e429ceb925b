"""The design matrix: the one package that knows how ``X`` is stored."""
