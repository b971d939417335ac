"""Links each public name in code type to its page of the reference.

The pages keep plain `SMARTERValue`, which also reads well where Sphinx does not build them.
"""

import re
from pathlib import Path

from docutils import nodes
from sphinx import addnodes

REFERENCE = (Path(__file__).parents[1] / "reference.rst").read_text("utf-8")
LISTED = re.findall(r"^   ([A-Za-z][\w.]+)$", REFERENCE, re.MULTILINE)
# Alone, these words more often mean a command, a method or something else.
AMBIGUOUS = {"analyze", "main", "pool", "serve"}
TARGETS = {
    spelling: f"smarterlearn.{name}"
    for name in LISTED
    for spelling in {name, name.rpartition(".")[2], f"smarterlearn.{name}"} - AMBIGUOUS
}
UNLINKED = (nodes.reference, nodes.title, addnodes.pending_xref, addnodes.desc_signature)


def target_of(text):
    """The full name for `Name`, `Name(arguments)` or `Name.member`, or None."""
    name = re.sub(r"\(.*?\)", "", text)
    owner, _, member = name.rpartition(".")
    if name not in TARGETS and owner in TARGETS:
        return f"{TARGETS[owner]}.{member}"
    return TARGETS.get(name)


def link_names(app, doctree):
    for literal in list(doctree.findall(nodes.literal)):
        target = target_of(literal.astext())
        if target and not isinstance(literal.parent, UNLINKED):
            link = addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=target)
            literal.replace_self(link)
            link += literal


def setup(app):
    app.connect("doctree-read", link_names)
    return {"parallel_read_safe": True}
