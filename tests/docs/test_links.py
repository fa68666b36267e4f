"""Relative links, images and anchors lead somewhere."""

import re
from functools import cache
from itertools import pairwise
from urllib.parse import unquote, urlsplit

import pytest

from tests.docs.pages import PAGES, parse
from tests.support import ROOT


@cache
def anchors(path):
    """The headings' anchors, as GitHub makes them."""
    tokens, found = parse(path.read_text(encoding="utf-8")), []
    for opening, inline in pairwise(tokens):
        if opening.type == "heading_open":
            title = "".join(child.content for child in inline.children)
            found.append(re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-"))
    return {f"{one}-{n}" if (n := found[:k].count(one)) else one for k, one in enumerate(found)}


def broken_links(page):
    parts = (part for token in parse(page.read_text("utf-8")) for part in token.children or ())
    for link in filter(None, (part.attrGet("href") or part.attrGet("src") for part in parts)):
        url = urlsplit(link)
        target = page.parent / unquote(url.path) if url.path else page
        if not url.scheme and not (
            target.exists() and (not url.fragment or unquote(url.fragment) in anchors(target))
        ):
            yield link


@pytest.mark.parametrize("page", [*PAGES, "cluster/kind.md"])
def test_the_pages_links_resolve(page):
    assert list(broken_links(ROOT / page)) == []


def test_a_missing_file_image_or_heading_is_found(tmp_path):
    page = tmp_path / "a.md"
    page.write_text("# `x`: why, now?\n\n[1](#x-why-now) [2](a.md#y) [3](b.md) ![4](c.png)\n")
    assert list(broken_links(page)) == ["a.md#y", "b.md", "c.png"]
