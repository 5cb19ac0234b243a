"""Every link in the manual leads somewhere, and so does every mention of a page in the source."""

import re

from manual.pages import PAGES

from support import ROOT

_SOURCES = "aircomp_sdr", "controller", "flowgraphs", "examples", "benchmarks", "scripts"


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"(?m)^#+ (.+)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(link, page):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


def test_every_link_leads_to_a_file_or_a_heading():
    broken = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", (ROOT / page).read_text("utf-8"))
        if not leads_somewhere(link, ROOT / page)
    ]
    assert broken == []


def test_every_page_that_the_source_mentions_exists():
    files = [path for folder in _SOURCES for path in (ROOT / folder).rglob("*")]
    texts = [path.read_text("utf-8") for path in files if path.suffix in (".py", ".ipynb", ".toml")]
    mentioned = set(re.findall(r"docs/[\w./-]+\.md", "\n".join(texts)))
    assert mentioned and mentioned <= set(PAGES)
