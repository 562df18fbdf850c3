import pickle
from xml.etree import ElementTree

import pytest

from odl_mrt import theory
from odl_mrt.theory import Case, Check, Claim, Hypothesis


@pytest.fixture(scope="module")
def report():
    return theory.verify()


def test_the_paper_holds_but_for_its_two_counterexamples(report):
    assert report.unexpected == []
    others = {c.name: report[c.name].outcome for c in report.cases if not report[c.name]}
    assert others == {
        "identifiability-at-nyquist": "hypotheses not met",
        "printed-algorithm-1-at-0.9": "violated",
    }
    assert "T·Ω·e = 0.9" in str(report["printed-algorithm-1-at-0.9"])

    for window, limit in [("ram-lak", 9), ("cosine", 2)]:
        for order in (0.5, 1.5, 3.5):
            measured = report[f"rate-{window}-{order}"].right
            assert measured == pytest.approx(min(order, limit), abs=0.05)

    for case in report.cases:
        assert not report[case.name].vacuous
        assert case.expected != "holds" or report.controls[case.name].conclusion_fails
    for name in (
        "mapping-bounds-attained",
        "differences-sharp",
        "guarantee-8-bits",
        "flat-window-bound",
        "smooth-window-bound",
    ):
        assert report[name].left > 0.5 * report[name].right

    rows = ElementTree.fromstring(report._repr_html_()).findall("table/tbody/tr")
    assert len(rows) == len(report.cases)


def test_the_report_pickles_with_its_cases(report):
    copy = pickle.loads(pickle.dumps(report))
    assert str(copy) == str(report)
    assert theory.verify(copy.cases[:1]).unexpected == []


def check_of(*claims, met=True, subject=""):
    return Check("Theorem", subject, [Hypothesis("given", met)], claims)


def test_outcomes():
    close, false = Claim("", 1.1, 1, 0.2), Claim("", 1.3, 1, 0.2)
    assert check_of(close).outcome == "holds"
    assert (close.verdict, Claim("", 0, 1, 0.2).verdict) == ("holds within the error", "holds")
    assert not check_of(Claim("", 0.9, 1, 0.2, strict=True))
    assert not check_of(Claim("", float("nan"), 1, 0.2))
    both = check_of(close, false)
    assert (both.outcome, both.left, both.right, both.error) == ("violated", 1.3, 1, 0.2)
    assert both.margin == pytest.approx(-0.3)
    assert check_of(false, met=False).outcome == "hypotheses not met"


def test_text_stays_text_and_is_called_evidence():
    check = check_of(Claim("a < b", 0, 1, 0), subject="<b>$f$</b>\x1b[31m")
    page = ElementTree.fromstring(check._repr_html_().replace("\x1b", ""))
    assert "<b>$f$</b>" in "".join(page.itertext())
    assert "$f$" not in check._repr_html_()
    assert "\x1b" not in str(check)
    assert all("numerical evidence" in text for text in (str(check), check._repr_html_()))


def test_a_counterexample_that_does_not_fail_is_unexpected():
    sound = check_of(Claim("", 0, 1, 0), met=False)
    report = theory.verify([Case("mine", lambda: sound, "hypotheses not met")])
    assert (bool(report), report.unexpected) == (False, ["mine"])
    with pytest.raises(ValueError, match="nothing to verify"):
        theory.verify([])
    with pytest.raises(ValueError, match="two cases"):
        theory.verify([Case("same", lambda: sound)] * 2)


def test_a_control_that_passes_and_a_bound_too_generous_are_unexpected():
    sound, broken = check_of(Claim("", 1, 2, 0.01)), check_of(Claim("", 3, 2, 0.01))
    report = theory.verify(
        [
            Case("good", lambda: sound, control=lambda: broken, ratios=[0.5]),
            Case("blind", lambda: sound, control=lambda: sound),
            Case("loose", lambda: sound, ratios=[0.52]),
            Case("short", lambda: sound, ratios=[0.5, 0.5]),
        ]
    )
    assert report.unexpected == ["blind", "loose", "short"]
    assert "blind: its control should fail" in str(report)
    assert "loose: left / right should be 0.52" in str(report)


def test_outside_its_hypotheses_a_check_says_how_the_conclusion_fared():
    for claims, words in [
        ([Claim("", 0, 1, 0)], "held all the same"),
        ([Claim("", 2, 1, 0)], "failed"),
        ([], "was not evaluated"),
    ]:
        title = str(check_of(*claims, met=False)).splitlines()[0]
        assert title == f"Theorem: hypotheses not met; the conclusion {words}"


def test_names_are_not_cases():
    with pytest.raises(TypeError, match="standard_cases"):
        theory.verify(["differences"])
