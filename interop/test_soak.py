"""The short soak, which has every kind of fault. docs/soak.md describes it."""

from peers import A2GW
from soak import runner
from soak.plan import KINDS, SHORT_RUN


def test_the_promises_hold_through_every_kind_of_fault(tmp_path):
    report = runner.run(A2GW, tmp_path, seed=1, faults=SHORT_RUN, omitted=[])
    print(report.summary())
    assert set(report.faults) == set(KINDS)
    assert report.has_passed(), f"the evidence is in {tmp_path}"
