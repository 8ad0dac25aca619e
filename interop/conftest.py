import pytest

from peers import Lab


@pytest.fixture
def lab(tmp_path):
    lab = Lab(tmp_path)
    yield lab
    for process in reversed(lab.processes):
        process.stop()
        print(f"--- {process.child.args}\n{process.log.read_text()[-4000:]}")
