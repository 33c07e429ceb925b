import skmosparse

project = "skmosparse"
release = skmosparse.__version__
copyright = "2026, the skmosparse developers"

extensions = ["myst_nb", "sphinx.ext.autodoc", "numpydoc"]
html_theme = "furo"
myst_heading_anchors = 3
default_role = "literal"

# Every output and picture comes from the cell above it. Hidden cells assert what the prose says.
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_merge_streams = True
nb_output_stderr = "remove"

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
