from benchmarks.faults import KINDS, TWO, inject


def test_one_fault_of_each_kind_loses_nothing(tmp_path):
    """`inject` asserts the guarantees."""
    recoveries, _ = inject(tmp_path, len(KINDS), seed=1)
    assert sum(map(len, recoveries.values())) + len(recoveries[TWO]) == len(KINDS)
