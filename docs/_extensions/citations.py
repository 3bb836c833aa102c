"""The directive `citations`: each source in the docstrings, with the objects that rest on it."""

import inspect
import re
from collections import defaultdict
from importlib import import_module

from numpydoc.docscrape import NumpyDocString
from sphinx.util.docutils import SphinxDirective

PACKAGES = ["spdsk", "spdsk.datasets", "spdsk.evaluation", "spdsk.geometry", "spdsk.nn"]


def objects_by_source():
    users, seen = defaultdict(list), []
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            if callable(found := getattr(package, name)) and found not in seen:
                seen.append(found)
                lines = NumpyDocString(inspect.getdoc(found))["References"]
                for source in filter(str.strip, "\n".join(lines).split("\n\n")):
                    users[" ".join(source.split())].append(f"{package.__name__}.{name}")
    return users


class Citations(SphinxDirective):
    def run(self):
        rows = ["| Source | Used by |", "|---|---|"]
        for source, names in sorted(objects_by_source().items()):
            linked = re.sub(r"https://\S+", r"<\g<0>>", source)
            users = ", ".join(f"{{py:obj}}`{n.removeprefix('spdsk.')} <{n}>`" for n in names)
            rows.append(f"| {linked} | {users} |")
        return self.parse_text_to_nodes("\n".join(rows))


def setup(app):
    app.add_directive("citations", Citations)
    return {"parallel_read_safe": True}
