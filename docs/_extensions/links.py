"""Link a page's first use of each glossary term, and every public name, to its entry."""

import re

from docutils import nodes
from sphinx import addnodes
from sphinx.util.nodes import make_refnode

GLOSSARY = "glossary"
NOT_PROSE = (
    nodes.reference,
    nodes.literal,
    nodes.literal_block,
    nodes.doctest_block,
    nodes.Titular,
    nodes.term,
    nodes.classifier,
    nodes.emphasis,  # the titles of papers
    nodes.math,
    nodes.math_block,
    nodes.raw,
    nodes.comment,
    nodes.field_name,
    addnodes.desc_signature,
)


def _is_in(node, kinds):
    while node := node.parent:
        if isinstance(node, kinds):
            return True
    return False


def _public(env):
    """Each name of the API and its last part, with its page. The shortest path has a shared one."""
    objects = env.domains.python_domain.objects
    names = [n for n, one in objects.items() if one.objtype in ("class", "function", "exception")]
    names = sorted((name for name in names if not objects[name].aliased), key=len, reverse=True)
    return {form: objects[name] for name in names for form in (name, name.rpartition(".")[2])}


def _terms(env):
    """A pattern for each term, with its entry's anchor. The entry "alignment, RA" has two terms."""
    found = []
    for (kind, entry), (_, anchor) in env.domains.standard_domain.objects.items():
        for term in entry.split(", ") if kind == "term" else ():
            words = r"\s+".join(map(re.escape, term.split()))
            case = re.IGNORECASE if term.islower() else 0
            found.append((re.compile(rf"(?<![\w+-]){words}s?(?![\w+-])", case), anchor))
    return found


def resolve_public_name(app, env, node, content):
    """A docstring of one subpackage may name an object of another without its path."""
    if node["refdomain"] == "py" and (target := _public(env).get(node["reftarget"])):
        page = node.get("refdoc", env.docname)
        return make_refnode(app.builder, page, target.docname, target.node_id, content)
    return None


def link_public_names(app, tree, page):
    if page.startswith("generated/"):  # docstrings mark their links
        return
    public = _public(app.env)
    for code in list(tree.findall(nodes.literal)):
        name = code.astext()
        # A plain word, such as `mean` or `audit`, may be a column or a command.
        is_a_word = name.isalpha() and name.islower()
        if name in public and not is_a_word and not _is_in(code, NOT_PROSE):
            target = public[name]
            link = make_refnode(app.builder, page, target.docname, target.node_id, code.deepcopy())
            code.replace_self(link)


def link_terms(app, tree, page):
    if page == GLOSSARY:
        return
    unlinked = _terms(app.env)
    for text in list(tree.findall(nodes.Text)):
        if _is_in(text, NOT_PROSE) or not _is_in(text, nodes.paragraph):
            continue
        parts, rest = [], text.astext()
        while hits := [(hit, term) for term in unlinked if (hit := term[0].search(rest))]:
            hit, term = min(hits, key=lambda found: (found[0].start(), -found[0].end()))
            unlinked.remove(term)
            word = nodes.inline("", hit[0], classes=["glossary-term"])
            link = make_refnode(app.builder, page, GLOSSARY, term[1], word)
            parts, rest = [*parts, nodes.Text(rest[: hit.start()]), link], rest[hit.end() :]
        if parts:
            text.parent.replace(text, [*parts, nodes.Text(rest)])


def setup(app):
    app.connect("missing-reference", resolve_public_name)
    app.connect("doctree-resolved", link_public_names)
    app.connect("doctree-resolved", link_terms)
    return {"parallel_read_safe": True}
