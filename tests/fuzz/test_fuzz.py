"""A short campaign. `tools/bench fuzz` runs a long one."""

from tests.fuzz.campaign import READERS, run_campaign


def test_generated_input_is_solved_or_refused_with_a_cause():
    verdicts = run_campaign(
        [f"{reader}:{seed}" for reader in READERS for seed in range(15 if reader == "hydro" else 40)]
    )
    assert [verdict for verdict in verdicts if verdict.outcome == "FAULT"] == []
    # A generator that had drifted from the formats would be refused at the door, and try nothing behind it.
    for reader in READERS:
        outcomes = {verdict.outcome for verdict in verdicts if verdict.case.startswith(reader)}
        assert {"refused", "iteration_limit" if reader == "hydro" else "optimal"} <= outcomes, reader


def test_a_hang_is_a_fault_and_the_campaign_goes_on():
    assert [verdict.detail.partition("\n")[0] for verdict in run_campaign(["mps:0", "lp:0"], patience=0.001)] == [
        "the process hung"
    ] * 2
