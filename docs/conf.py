import skmosparse

project = "skmosparse"
release = skmosparse.__version__
copyright = "2026, the skmosparse developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
html_theme = "furo"
myst_heading_anchors = 3
default_role = "literal"

autodoc_default_options = {"members": True, "inherited-members": "BaseEstimator,tuple"}
autodoc_typehints = "none"
numpydoc_show_class_members = False

# Docstrings that are inherited from scikit-learn refer to its own manual.
_FOREIGN = ("term", "ref")


def _keep_text(app, env, node, content):
    inherited = node.get("refdoc") == "api"
    return content if inherited and node["reftype"] in _FOREIGN else None


def setup(app):
    app.connect("missing-reference", _keep_text)
