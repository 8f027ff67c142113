"""The demonstration's report, as a reader meets it: in a browser, and set by LaTeX."""

from itertools import pairwise

import pytest

import valvepoint
from browser import open_page
from latex import overflows
from valvepoint.analysis.report.figures.canvas import ticks_collide

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("demo")]
IN_VIEW = """each => {
  const box = each.getBoundingClientRect();
  return box.height > 0 && box.top > -1 && box.left > -1
    && box.bottom <= innerHeight && box.right <= innerWidth;
}"""
EMBED = """text => {
  const frame = document.createElement("iframe");
  frame.sandbox = "allow-scripts";
  frame.style = "width: 900px; height: 500px";
  frame.src = URL.createObjectURL(new Blob([text], {type: "text/html"}));
  document.body.append(frame);
}"""


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results") / "demo"
    quick = {"executor": "serial", "tracking": "none", "quiet": True}
    valvepoint.run_study(study="demo", output=str(folder), **quick)
    return folder


def test_it_shows_a_winner_the_optimum_the_polish_and_a_front(demo):
    phrases = " wins. ", "of the proven lower bound", "What the polish adds", "cutting the emission"
    findings = valvepoint.load_report(demo).findings
    assert all(
        phrase in text and "$" in text for phrase, text in zip(phrases, findings, strict=True)
    )


def test_the_page_on_a_desk_and_on_a_phone(demo):
    with open_page((demo / "report.html").as_uri()) as (page, errors, _):
        page.set_viewport_size({"width": 1280, "height": 800})
        first = page.locator(".lead li").all()
        assert 0 < len(first) <= 5 and all(finding.evaluate(IN_VIEW) for finding in first)
        assert page.locator(".lead img[alt=distance]").evaluate(IN_VIEW)
        assert not page.locator("#front table").is_visible()

        page.set_viewport_size({"width": 390, "height": 720})
        page.locator("#summary table").scroll_into_view_if_needed()
        for name in ("best", "mean", "worst"):
            assert page.locator("#summary th", has_text=f"{name} ($)").evaluate(IN_VIEW)
        page.locator("#summary .scroll").evaluate("each => each.scrollLeft = 1000")
        assert page.locator("#summary .scroll").evaluate("each => each.scrollLeft") > 0
        assert page.locator("#summary td").first.evaluate(IN_VIEW)
        page.eval_on_selector_all("details", "all => all.forEach(each => each.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert errors == []


def test_a_link_opens_its_table_also_in_a_sandboxed_frame(demo):
    with open_page("about:blank") as (page, errors, _):
        page.evaluate(EMBED, (demo / "report.html").read_text())
        frame = page.frame_locator("iframe")
        frame.locator(".lead a[href='#statistics']").first.click()
        assert frame.locator("#statistics table").is_visible()
        assert frame.locator("#statistics summary").evaluate(IN_VIEW)
    assert errors == []


def test_its_latex_fits_a_page_and_a_column(demo):
    tables = "\n\n".join(path.read_text() for path in demo.glob("tables/*.tex"))
    assert overflows(tables) == []
    assert overflows(tables, "twocolumn", "booktabs,graphicx") == []
    floating = (demo / "tables" / "comparison.tex").read_text()
    assert overflows(rf"\begin{{table}}\centering\caption{{Means}}{floating}\end{{table}}") == []


def test_no_text_leaves_a_figure_of_one_column(demo):
    names = {"hsca": "Hybrid sine-cosine search with crossover", "ceed40": "Forty thermal units"}
    for name, figure in valvepoint.load_report(
        demo, figure_width="88mm", rename=names
    ).figures.items():
        assert figure.get_figwidth() == pytest.approx(88 / 25.4)
        figure.draw_without_rendering()
        texts = [t for p in figure.axes for t in (p.title, p.xaxis.label, p.yaxis.label)]
        for part in [*figure.legends, *(text for text in texts if text.get_text())]:
            box = part.get_window_extent()
            assert figure.bbox.padded(1).count_contains(box.corners()) == 4, (name, part)
        assert not any(map(ticks_collide, figure.axes)), name
        names = [label.get_window_extent() for label in figure.axes[0].get_yticklabels()]
        assert not any(upper.overlaps(lower) for upper, lower in pairwise(names)), name
