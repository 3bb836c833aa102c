import psutil
import pytest

from spdsk.base.inputs import memory_limit
from spdsk.base.inputs.validation import TooLargeError, check_memory


def test_a_request_beyond_the_machine_names_the_option():
    check_memory(10**8, "repeats=1", "Lower it.")
    with pytest.raises(TooLargeError, match=r"repeats=9 needs about .* GB.*Lower it\."):
        check_memory(10**400, "repeats=9", "Lower it.")


def test_a_cap_on_the_address_space_counts(monkeypatch):
    resource = pytest.importorskip("resource")
    cap = psutil.Process().memory_info().vms + 2**29
    monkeypatch.setattr(resource, "getrlimit", lambda _: (cap, cap))
    with pytest.raises(TooLargeError, match=r"only 0\.5 GB"):
        check_memory(2**30, "width=9", "Lower it.")


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_an_enclosing_control_group_counts(tmp_path, line, file):
    limit = tmp_path / file
    (limit.parent / "step").mkdir(parents=True)
    limit.write_text("1000\n")
    (limit.parent / "step" / limit.name).write_text("max\n")
    (tmp_path / "cgroup").write_text(f"3:cpu:/other\n{line}\n")
    assert list(memory_limit._group_limits(tmp_path / "cgroup", tmp_path)) == [1000]
