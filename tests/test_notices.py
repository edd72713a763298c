import re
from dataclasses import replace

from jaxdrw.notices import Notice, briefing
from jaxdrw.survey.rows import Row
from jaxdrw.survey.table import make_schema, to_table
from jaxdrw.survey.tally import Tally
from jaxdrw.tasks.registry import registry
from tests import cases


def notices(flags):
    return tuple(Notice(flag, f"<{flag}>") for flag in flags.split())


def test_a_lag_s_briefing_puts_its_own_doubts_first_and_only_names_those_of_the_source():
    raised = notices("tau_long prior_sensitive dropped not_white unreliable")
    assert briefing(raised, of_source=False) == [
        "warning: <unreliable>",
        "warning: <not_white>",
        "note: <dropped>",
        "note: These warnings concern the source's own variability, and not what you measured: "
        "tau_long, prior_sensitive. See --verbose, or fit.warnings.",
    ]


def test_a_long_list_is_cut_short_but_never_of_a_failure_or_a_name():
    raised = notices("tau_long outliers my_own not_white low_ess high_rhat")
    fit = replace(cases.fitted("map"), notices=raised, verdicts={})
    assert fit.concerns == ["high_rhat", "tau_long", "outliers", "my_own", "not_white", "low_ess"]
    *full, rest = repr(fit).splitlines()[-4:]
    assert full == ["warning: <high_rhat>", "warning: <tau_long>", "warning: <outliers>"]
    assert rest.startswith("warning: Also flagged: my_own, not_white, low_ess.")
    assert len(fit.warnings) == len(fit.to_json()["warnings"]) == 6


def test_verdicts_take_the_limits_on_sigma_and_tau_out_of_the_concerns():
    fit = replace(cases.fitted("map"), notices=notices("tau_long outliers prior_sensitive"))
    assert fit.concerns == ["outliers"]
    assert "constrain the parameters: tau_long, prior_sensitive" in fit.briefing()[-1]
    assert "The object varies" in repr(fit) and re.search("measure .*tau", repr(fit))


def test_a_survey_keeps_information_apart_from_doubt():
    rows = [Row(1, "ok", "", flags="dropped"), Row(2, "ok", "", flags="tau_long dropped")]
    rows.append(Row(3, "ok", "", flags="tau_long outliers"))
    lags, table = (
        to_table(rows, make_schema([], task, integer_ids=True), task)
        for task in (registry()["lag"], registry()["fit"])
    )
    assert table["concerns"].to_pylist() == ["", "tau_long", "tau_long outliers"]
    assert lags["concerns"].to_pylist() == ["", "", "outliers"]
    assert table["flag_dropped"].to_pylist() == [True, True, False]
    (tally := Tally()).count(rows, table, None)
    concerns, others = str(tally).split("Other flags")
    assert "dropped" not in concerns and "2  dropped" in others
