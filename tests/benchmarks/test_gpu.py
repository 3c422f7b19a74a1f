import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from benchmarks.gpu import check
from benchmarks.gpu.counts import count
from lattice_agg.space.slices import Slices


def test_a_loop_waits_for_the_host_only_if_its_length_is_traced():
    repeat = lambda x, turns: lax.fori_loop(0, turns, lambda _, x: jnp.sin(x), x)
    cells = np.ones(10**4, np.float32)
    counted = lambda jitted, turns: count(jitted.lower(cells, turns).compile().as_text())
    few, many = (counted(jax.jit(repeat, static_argnums=1), turns) for turns in (10, 30))
    assert (many["bytes"] - few["bytes"]) / 20 == pytest.approx(2 * 4 * 10**4, rel=1e-3)
    assert (many["waits"], counted(jax.jit(repeat), 30)["waits"]) == (0, 1)


def test_without_a_card_the_check_says_so(tmp_path):
    with pytest.raises(SystemExit, match=r"Nothing was checked. JAX sees no gpu"):
        check.main(["--out", str(tmp_path)])


@pytest.mark.slow
def test_the_check_reports_a_faulty_method_and_no_other(tmp_path, monkeypatch):
    step = Slices.step
    monkeypatch.setattr(Slices, "step", lambda *given: step(*given) + 1e-9)
    jax.clear_caches()
    with pytest.raises(SystemExit, match="checks failed"):
        check.main(["--device", "cpu", "--quick", "--out", str(tmp_path)])
    jax.clear_caches()
    report = (tmp_path / "report.md").read_text()
    failed = [line for line in report.splitlines() if "**no**" in line]
    assert len(failed) == 3 and all("slices" in line for line in failed)
    assert "standing in" in report and (tmp_path / "speed.png").stat().st_size
