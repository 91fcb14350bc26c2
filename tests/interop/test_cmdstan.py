import json
import shutil

import numpy as np
import pytest
from support import beta, codes

import proxeb_arviz as pe


def write(folder, chain, save_warmup="0", kept=3, model="m", data="d.json", number=None):
    """Draw d of chain c has beta = (100 c + d, -d), counting any saved warm-up."""
    lines = ["# method = sample (Default)", "#     num_samples = 6", "#     num_warmup = 3"]
    lines += [f"#     save_warmup = {save_warmup}", "#     thin = 2"]
    lines += [f"# model = {model}", f"# id = {number or chain}", "# data", f"#   file = {data}"]
    lines += ["# output", f"#   file = out_{chain}.csv"]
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


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"model": "n"}, "the model 'n'"),
        ({"data": "e f.json"}, "the data 'e f.json'"),
        ({"number": 1}, "several runs"),
    ],
)
def test_unrelated_runs_in_one_folder_are_refused(other, message, tmp_path):
    write(tmp_path, 1)
    write(tmp_path, 2)
    write(tmp_path, 3, **other)
    with pytest.raises(pe.InputError, match=message):
        pe.read_cmdstan(tmp_path)


def test_chains_started_by_hand_are_joined_but_a_copy_is_not(tmp_path):
    for chain in (1, 2):
        write(tmp_path, chain, number=1)
    assert pe.read_cmdstan(tmp_path).posterior.sizes["chain"] == 2
    shutil.copy(tmp_path / "out_1.csv", tmp_path / "copy.csv")
    with pytest.raises(pe.InputError, match="the same draws"):
        pe.read_cmdstan(tmp_path)


@pytest.mark.parametrize(
    ("saved", "first"), [("# save_warmup=1\n", 3), ("", 3), ("# save_warmup=0\n", 0)]
)
def test_rstans_warm_up_is_dropped(saved, first, tmp_path):
    rows = "".join(f"-1,{d}\n" for d in range(first + 4))
    (tmp_path / "r.csv").write_text(f"# iter=12\n# warmup=5\n{saved}# thin=2\nlp__,mu\n{rows}")
    assert list(pe.read_cmdstan(tmp_path).posterior["mu"][0]) == [first + d for d in range(4)]


@pytest.mark.parametrize("warmup", [0, 7])
def test_a_real_cmdstanpy_fit_aligns_with_its_divergences(warmup, small, tmp_path):
    import cmdstanpy

    draws, names = beta(small)[:2, :50], [f"beta.{j + 1}" for j in range(5)]
    stats = "lp__,accept_stat__,stepsize__,treedepth__,n_leapfrog__,divergent__,energy__"
    sample = {"num_samples": 50, "num_warmup": 7, "save_warmup": warmup > 0, "thin": 1}
    sample["algorithm"] = {
        "value": "hmc",
        "hmc": {"engine": {"value": "nuts", "nuts": {"max_depth": 10}}},
    }
    for chain in (1, 2):
        rows = [[0, 1, 1, 2, 3, 1, 0, *[99] * 5]] * warmup
        rows += [
            [0, 1, 1, 2, 3, int(d == 10 * chain), 0, *b] for d, b in enumerate(draws[chain - 1])
        ]
        lines = [",".join(map(str, row)) for row in rows]
        lines = [
            ",".join([stats, *names]),
            *lines[:warmup],
            "# Adaptation terminated",
            *lines[warmup:],
        ]
        (tmp_path / f"m_{chain}.csv").write_text(
            "\n".join([*lines, "# ", "#  Elapsed Time: 0 seconds\n"])
        )
        config = {f"stan_{part}_version": "2" for part in ("major", "minor", "patch")}
        config |= {"model_name": "m", "id": chain, "method": {"value": "sample", "sample": sample}}
        config["output"] = {"file": f"m_{chain}.csv"}
        (tmp_path / f"m_{chain}_config.json").write_text(json.dumps(config))
    aligned = pe.align(cmdstanpy.from_output_files(tmp_path), like=small)
    np.testing.assert_allclose(beta(aligned), draws)
    assert np.argwhere(aligned.sample_stats["diverging"].values).tolist() == [[0, 10], [1, 20]]
    assert "divergences" in codes(aligned)
