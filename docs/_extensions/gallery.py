"""The directive `gallery`: a card for each notebook, with its question and its last picture."""

import base64
from pathlib import Path

import nbformat
from sphinx.util.docutils import SphinxDirective

CARD = """
:::{{grid-item-card}} {title}
:link: notebooks/{name}
:link-type: doc
:img-top: generated/thumbnails/{name}.png
:img-alt: The picture in which this notebook ends
:class-img-top: thumbnail
:::
"""


class Gallery(SphinxDirective):
    def run(self):
        thumbnails = Path(self.env.srcdir, "generated", "thumbnails")
        thumbnails.mkdir(parents=True, exist_ok=True)
        cards = []
        for path in sorted(Path(self.env.srcdir, "notebooks").glob("*.ipynb")):
            self.env.note_dependency(path)
            first, *_, last = nbformat.read(path, 4).cells
            picture = base64.b64decode(last.outputs[-1].data["image/png"])
            (thumbnails / f"{path.stem}.png").write_bytes(picture)
            title = first.source.partition("\n")[0].removeprefix("# ")
            cards.append(CARD.format(title=title, name=path.stem))
        return self.parse_text_to_nodes(f"::::{{grid}} 1 2 3 3\n:gutter: 3\n{''.join(cards)}::::")


def setup(app):
    app.add_directive("gallery", Gallery)
    return {"parallel_read_safe": True}
