"""The site: ``sphinx-build -W docs build/site``, with the ``docs`` and ``sklearn`` extras."""

import inspect
import re

from pygments.lexers.special import TextLexer

import proxeb_arviz as pe

project = "proxeb_arviz"
release = pe.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["site.css"]
myst_heading_anchors = 3
autodoc_typehints = "none"  # The docstrings give the types in words.


def add_reference(app, name, source):
    """Follow the API page with the docstring of every public name."""
    if name != "api":
        return
    public = [(pe, name) for name in pe.__all__] + [(pe.datasets, n) for n in pe.datasets.__all__]
    source[0] += "\n## Reference\n"
    for module, name in public:
        if callable(thing := getattr(module, name)):
            kind = "class" if inspect.isclass(thing) else "function"
            source[0] += f"\n```{{eval-rst}}\n.. auto{kind}:: {module.__name__}.{name}\n```\n"


def add_contents(app, name, source):
    """The front page's links to other pages also make the site's menu."""
    if name == "index":
        for section in re.split(r"(?m)^## ", source[0])[1:]:
            if pages := "\n".join(re.findall(r"(?m)^- \[.*?\]\(([\w-]+)\.md\)", section)):
                caption = section.splitlines()[0]
                source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{pages}\n```\n"


def setup(app):
    app.add_lexer("output", TextLexer)
    app.connect("source-read", add_reference)
    app.connect("source-read", add_contents)
