"""The report, in headless Chromium."""

import json
from xml.etree import ElementTree

import pytest

from jobsup.job import Verdict
from jobsup.store.record import Record
from tests.solvers.browser import open_browser
from tests.solvers.solver_runs import result, with_provenance
from tests.support import ROOT, jobsup

GREEN, RED, FIRST_RUN, SECOND_RUN = [46, 158, 107], [214, 69, 61], [47, 111, 214], [226, 113, 29]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with open_browser(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


class Page:
    def __init__(self, browser):
        self.evaluate = browser.evaluate

    def act(self, selector, action):
        return self.evaluate(f"(it => {action})(document.querySelector({json.dumps(selector)}))")

    def rows(self, section):
        cells = "[...it.rows].map(row => [...row.cells].map(cell => cell.textContent))"
        return self.act(f"#{section} tbody", cells)

    def enter(self, selector, text):
        events = (
            "['input', 'change'].map(type => it.dispatchEvent(new Event(type, {bubbles: true})))"
        )
        self.act(selector, f"(it.value = {json.dumps(text)}, {events})")

    def painted(self, section, colour):
        pixels = "it.getContext('2d').getImageData(0, 0, it.width, it.height).data"
        match = f"(_, i, all) => i % 4 == 0 && {colour}.every((c, k) => Math.abs(all[i+k] - c) < 9)"
        return self.act(f"#{section} canvas", f"{pixels}.some({match})")


@pytest.fixture
def show(browser, tmp_path):
    path = tmp_path / "report.html"

    def show(*runs):
        done = jobsup("report", *runs, "-o", path)
        assert done.returncode == 0, done.stderr
        browser.open(path)
        return Page(browser)

    yield show
    assert browser.seen("Runtime.exceptionThrown") == []
    assert "error" not in [each["entry"]["level"] for each in browser.seen("Log.entryAdded")]
    requests = [each["request"]["url"] for each in browser.seen("Network.requestWillBeSent")]
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


def job(number, verdict=Verdict.OK):
    seconds = 1 + number % 977
    return Record(
        f"goal{number}",
        ["solve", f"goal{number}.smt2"],
        verdict,
        cpu_seconds=seconds,
        wall_seconds=seconds,
        started_at=1e9 + number,
        slot=1 + number % 8,
        host="here",
    )


def test_50000_jobs_sort_filter_page_and_plot_in_a_small_document(make_run, show):
    jobs = [job(n, Verdict.OK if n % 1000 else Verdict.FAILED) for n in range(50_000)]
    page = show(make_run("run", jobs))
    assert page.rows("summary")[0][1:4] == ["50,000", "49,950", "50"]
    assert page.evaluate("document.querySelectorAll('*').length") < 2000
    page.act("#jobs nav button:last-child", "it.click()")
    assert page.rows("jobs")[0][0] == "goal100"
    page.act("#jobs th:nth-child(3) button", "[it.click(), it.click()]")
    assert page.rows("jobs")[0][:3] == ["goal976", "ok", "16.3 min"]
    page.enter("#jobs select[name=verdict]", "failed")
    assert [row[1] for row in page.rows("jobs")] == ["failed"] * 50
    page.enter("#jobs input", "GOAL49000.")
    assert [row[0] for row in page.rows("jobs")] == ["goal49000"]
    assert page.painted("timeline", GREEN)
    assert page.painted("timeline", RED)
    assert page.painted("cactus", FIRST_RUN)
    assert not page.painted("cactus", SECOND_RUN)


def test_a_comparison_lists_the_changed_verdicts(make_run, show):
    before = make_run("before", [job(1), job(2), job(3, Verdict.FAILED), job(4)])
    after = make_run("after", [job(3), job(2, Verdict.CPU_LIMIT), job(1)])
    page = show(before, after)
    assert page.rows("changes") == [
        ["goal2", "ok, 3 s", "cpu-limit, 3 s"],
        ["goal3", "failed, 4 s", "ok, 4 s"],
    ]
    assert page.act("#changes .note", "it.textContent").endswith("Not in every run: 1.")
    assert page.painted("cactus", SECOND_RUN)
    assert page.painted("timeline", RED)
    page.enter("#timeline select", "1")
    assert not page.painted("timeline", RED)


def test_names_commands_and_output_stay_text(make_run, show):
    markup = "</script><!--<script><img src=x onerror=document.title=1>{{7*7}}"
    record = Record(markup, [markup, "\udcff"], Verdict.START_FAILED, detail=markup)
    page = show(make_run("<img src=y>", [record], {markup: markup.encode() + b"\xff"}))
    assert page.rows("jobs")[0][0] == markup
    page.act("#jobs tbody tr", "it.click()")
    assert page.act("dialog[open] pre:last-of-type", "it.textContent") == markup + r"\xff"
    assert page.evaluate("document.images.length") == 0
    assert page.evaluate("document.title").endswith("<img src=y>")


def test_an_empty_run_is_an_empty_page(make_run, show):
    page = show(make_run("run", []))
    assert page.rows("summary")[0][1] == "0"
    assert page.rows("jobs") == []


def test_a_plain_run_does_not_pass_ok_off_as_solved(show):
    page = show(ROOT / "tests/fixtures/run-v1")
    text = page.evaluate("document.body.innerText")
    assert "only a good exit code" in text
    assert "solved" not in text
    assert len(page.rows("jobs")) == 3


def saved_svg(page, section):
    """What the section's button would download."""
    page.evaluate("var saved; Blob = function ([text]) { saved = text; }")
    page.evaluate("URL.createObjectURL = () => ''; HTMLAnchorElement.prototype.click = () => {}")
    page.act(f"#{section} button", "it.click()")
    root = ElementTree.fromstring(page.evaluate("saved"))
    return root, [each.text for each in root.findall("{*}text")]


def test_solvers_are_split_by_tool_with_the_disagreements_first(make_run, show):
    markup = "<img src=x>&"
    said = {"a": "sat sat sat timeout", "b": "unknown sat unsat timeout", markup: "sat sat sat sat"}
    records = [
        result(tool, f"p{number}", answer, 1 + number, "unsat" if number == 3 else None)
        for tool, answers in said.items()
        for number, answer in enumerate(answers.split())
    ]
    page = show(with_provenance(make_run("run", records)))
    assert page.act("section", "it.id") == "findings"
    assert page.rows("findings") == [
        ["p2", "disagreement", f"sat from {markup}, a; unsat from b"],
        ["p3", "wrong answer", f"{markup} says sat, expected unsat"],
    ]
    assert page.rows("scores") == [
        ["a", *"2011000", "43.00", "0 B"],
        ["b", *"1021000", "62.00", "0 B"],
        [markup, *"2110000", "43.00", "0 B"],
        ["virtual best", *"2011000", "43.00", "0 B"],
    ]
    assert page.rows("instances")[3] == ["p3", "timeout", "timeout", "wrong"]
    assert {row[2] for row in page.rows("pairs")} == {"too few samples"}
    assert page.painted("cactus", SECOND_RUN)
    assert page.act("#scatter .legend", "it.textContent").startswith("only a solves 1only b")
    page.enter("#scatter select", "2")
    assert f"CPU time of {markup}" in saved_svg(page, "scatter")[1]
    root, labels = saved_svg(page, "cactus")
    assert labels[-4:] == ["a", "b", markup, "virtual best"]
    [curve, _] = root.findall("{*}polyline[@stroke='#2f6fd6']")
    assert len(curve.get("points").split()) == 2
    page.enter("#jobs select[name=outcome]", "wrong")
    assert [row[:4] for row in page.rows("jobs")] == [["p3", markup, "wrong", "sat"]]
    page.act("#findings tbody tr", "it.click()")
    assert page.act("dialog[open]", "it.querySelectorAll('b').length") == 3
    assert ["the CPU model", "X1"] in page.rows("provenance")
    assert page.evaluate("document.images.length") == 0


def test_the_page_calls_only_a_clear_difference_a_win_and_scores_each_folder(make_run, show):
    records = []
    for number in range(8):
        noise = 1.1 if number % 2 else 0.91
        for tool, seconds in ("a", 1), ("twin", noise), ("slow", 2 * noise):
            said = "timeout" if (tool, number) == ("slow", 0) else "sat"
            records.append(result(tool, f"{'xy'[number // 4]}/{number}", said, seconds))
    page = show(with_provenance(make_run("run", records)))
    findings = [row[2] for row in page.rows("pairs")]
    assert findings == ["no clear difference", "a is faster", "twin is faster"]
    assert "a and twin: no clear difference" in page.act("#scatter .legend", "it.textContent")
    assert not page.painted("scatter", FIRST_RUN)
    assert page.rows("folders") == [
        ["x", "4", "4 (4.00)", "4 (4.02)", "3 (26.22)"],
        ["y", "4", "4 (4.00)", "4 (4.02)", "4 (8.04)"],
    ]
    page.act("#instances input[type=checkbox]", "it.click()")
    assert page.rows("instances") == [["x/0", "1 s", "910 ms", "timeout"]]
