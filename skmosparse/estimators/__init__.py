"""scikit-learn's side of the library. Import the classes from :mod:`skmosparse` itself."""
