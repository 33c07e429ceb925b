"""The design matrix: the columns of ``X`` as a fit reads them, however they are stored."""
