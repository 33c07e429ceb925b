"""A fitted model as data: the record of a fit, and that of the one model which it chose."""
