"""An evidence that is stopped goes on from where it was."""

from engine.harness import run_here
from engine.toy_integrals import gaussian_evidence
from engine.toys import awaiting, task


def test_dynesty_resumes_from_a_stop_to_exactly_the_same_evidence(tmp_path):
    def run(folder):
        flow = awaiting(task(gaussian_evidence, isolated=True, stop_marker=str(tmp_path / "stopped")))
        return run_here([flow], tmp_path / folder).status, flow.value

    assert run("broken") == (75, None)
    (_, (resumed,)), (_, (unbroken,)) = run("broken"), run("unbroken")
    assert (resumed["ln_z"], resumed["error"]) == (unbroken["ln_z"], unbroken["error"])
    assert 0 < resumed["calls"] < unbroken["calls"] - 200
