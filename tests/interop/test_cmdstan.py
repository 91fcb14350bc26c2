import numpy as np
import pytest

import proxeb_arviz as pe


def write(folder, chain, save_warmup="0", kept=3):
    """Draw d of chain c has beta = (100 c + d, -d), counting any saved warm-up."""
    lines = ["# method = sample (Default)", "#     num_samples = 6", "#     num_warmup = 3"]
    lines += [f"#     save_warmup = {save_warmup}", "#     thin = 2"]
    lines.append("lp__,divergent__,beta.1,beta.2,m.1.1,m.2.1,m.1.2,m.2.2,sigma")
    warmup = 0 if save_warmup in ("0", "false") else 2
    rows = [f"-1,0,{100 * chain + d},{-d},11,21,12,22,inf" for d in range(warmup + kept)]
    lines += [*rows[:warmup], "# Adaptation terminated", *rows[warmup:], "# Elapsed Time"]
    (folder / f"out_{chain}.csv").write_text("\n".join(lines) + "\n")


@pytest.mark.parametrize(("save_warmup", "first"), [("0", 0), ("false", 0), ("1", 2), ("true", 2)])
def test_chains_are_read_in_order_without_their_warm_up(save_warmup, first, tmp_path):
    for chain in (2, 10):
        write(tmp_path, chain, save_warmup)
    for paths in (
        tmp_path,
        str(tmp_path / "out_*.csv"),
        [tmp_path / "out_2.csv", tmp_path / "out_10.csv"],
    ):
        idata = pe.read_cmdstan(paths)
        np.testing.assert_array_equal(
            idata.posterior["beta"][..., 0], np.add.outer([200, 1000], first + np.arange(3))
        )
    np.testing.assert_array_equal(idata.posterior["m"][0, 0], [[11, 12], [21, 22]])
    assert idata.sample_stats["diverging"].dtype == bool
    assert hasattr(idata, "warmup_posterior") == bool(first)


def test_truncated_and_foreign_files_are_refused(tmp_path):
    write(tmp_path, 1, kept=2)
    with pytest.raises(pe.InputError, match="2 of 3 draws"):
        pe.read_cmdstan(tmp_path)
    (tmp_path / "out_1.csv").write_text("a,b\n1,2\n")
    with pytest.raises(pe.InputError, match="not CmdStan output"):
        pe.read_cmdstan(tmp_path)
    with pytest.raises(pe.InputError, match="no CmdStan CSV"):
        pe.read_cmdstan(tmp_path / "absent*.csv")
