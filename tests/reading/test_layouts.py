import numpy as np
import pandas as pd
import pytest

import growfrag as gf
from evidence import Z_LEVEL, z_score
from lab import ADDER, DATA, STEP, assert_same_cells, film, needs_data, quietly

FRAMES, SEEN = film()


def write_lineages(folder, frames, names, **options):
    for lineage, rows in frames.groupby("lineage"):
        rows[names].to_csv(folder / f"xy{lineage + 9}.txt", index=False, **options)


def test_a_folder_of_flagged_lineages_with_no_header(tmp_path):
    write_lineages(tmp_path, FRAMES, ["frame", "newborn", "size", "cell", "time"], header=False)
    (tmp_path / "README.txt").write_text("Three lineages.")
    with pytest.warns(gf.GrowfragWarning, match="3 cells not seen being born"):
        cells = gf.read_cells(tmp_path, {"time": 0, "division": 1, "size": 2}, interval=STEP, scale=2)
    doubled = SEEN.assign(birth_size=2 * SEEN["birth_size"], division_size=2 * SEEN["division_size"])
    assert_same_cells(cells, doubled, ("lineage", "birth_time", "lifetime", "birth_size", "division_size", "divided"))
    assert cells["parent"].isna().sum() == 3 and (~cells["divided"]).sum() == 3


def test_lineages_with_no_flag_and_sometimes_an_empty_first_column(tmp_path):
    write_lineages(tmp_path, FRAMES, ["time", "size", "frame"], header=False, sep="\t")
    path = tmp_path / "xy10.txt"
    path.write_text("".join("\t" + line for line in path.read_text().splitlines(keepends=True)))
    assert_same_cells(quietly(gf.read_cells, tmp_path / "xy*.txt", {"time": 0, "size": 1}), SEEN)


@pytest.mark.parametrize(
    "names",
    [
        ["lineage", "time", "size", "division"],
        ["lineage", "time", "size"],
        ["time", "size"],
        ["lineage", "time", "size", "cell"],
        ["time", "size", "cell", "parent"],
        list(FRAMES.columns.drop("newborn")),
    ],
)
def test_frames_in_one_table(names):
    assert_same_cells(quietly(gf.read_cells, FRAMES[names]), SEEN)


def test_errors_of_tracking_are_counted_and_mended(tmp_path):
    frames = FRAMES.rename(columns={"frame": "index", "size": "length"}).assign(division=FRAMES["newborn"], width=1.0)
    middles = frames.index[(frames["newborn"].shift(5) == 1) & (frames["newborn"].rolling(12, center=True).sum() == 1)]
    frames.loc[middles[:4], "division"] = 1
    frames.loc[middles[4:7], "length"] = 0, np.nan, 40.0
    write_lineages(tmp_path, frames, ["index", "division", "length", "width"], sep=" ", na_rep="-nan")
    cells = quietly(gf.read_cells, tmp_path, interval=STEP)
    assert_same_cells(cells, SEEN)
    account = cells.attrs["reading"]
    assert [line[:8] for line in account["left_out"] + account["doubts"]] == [
        "2 frames",
        "1 frame ",
        "3 cells ",
        "4 false ",
    ]
    assert len(quietly(gf.read_cells, tmp_path, trust_flags=True)) == len(SEEN) + 4


def test_a_tree_in_any_order_and_with_a_mother_who_keeps_her_label():
    tree = gf.grow(ADDER, cells=60, start=2, rng=0)
    frames, seen = (gf.microscope(ADDER, tree, STEP, per=per) for per in ("frame", "cell"))
    expected = seen[seen["generation"] > 0].sort_values("birth_size")
    shuffled = frames.sample(frac=1, random_state=0).fillna({"parent": -1})
    cells = quietly(gf.read_cells, shuffled)
    assert_same_cells(
        cells.sort_values("birth_size"), expected, ("cell", "generation", "lifetime", "division_size", "divided")
    )
    label, mother = {0: 0}, {0: -1}
    for cell, parent in zip(seen["cell"][1:], seen["parent"][1:], strict=True):
        label[cell] = label[parent] if cell % 2 else cell
        mother.setdefault(label[cell], label[parent])
    kept = frames.assign(cell=frames["cell"].map(label), parent=frames["cell"].map(label).map(mother))
    assert_same_cells(quietly(gf.read_cells, kept).sort_values("birth_size"), expected)


def test_suspect_cells_are_kept_unless_they_are_dropped():
    table = pd.DataFrame({"sb": 2.0, "sd": [4.0] * 7 + [1.9, 4, 30], "tau": [30] * 8 + [2, 90]})
    with pytest.warns(gf.GrowfragWarning, match="1 cell .*without having grown.*1 cycle .*1 cell .*filament"):
        assert len(gf.read_cells(table)) == 10
    with pytest.warns(gf.GrowfragWarning, match="Left out: 1 cell "):
        cells = gf.read_cells(table, drop=["no_growth", "false_divisions", "filaments"])
    assert len(cells) == 7 and not cells.attrs["reading"]["doubts"]


def test_the_half_frame_correction_removes_the_bias_of_frames():
    seen = gf.microscope(ADDER, gf.simulate(ADDER, 40, 500, rng=0), 3.5).query("generation > 0")
    plain, corrected = (quietly(gf.read_cells, seen, half_frame=flag) for flag in (False, True))
    assert plain.attrs["reading"]["interval"] == 3.5
    assert (
        z_score(corrected.eval("division_size - birth_size"), 2)
        < Z_LEVEL
        < z_score(plain.eval("division_size - birth_size"), 2)
    )


@needs_data
@pytest.mark.parametrize(
    ("name", "rows", "divided", "grew", "birth"),
    [
        ("taheri2015/glucose.txt", 12_592, 12_592, 12_592, 2.149),
        ("taheri2015/glycerol.txt", 11_274, 11_274, 11_272, None),
        ("taheri2015/TSB.txt", 11_112, 11_112, 11_110, None),
        ("si2019", 13_148, 13_148, 13_148, 2.260),
        ("witz2019", 3123, 3123, 3123, None),
        ("caulobacter", 333 + 465, 333, 322, None),
        ("molyso", 1165 + 1505, 1165, 1035, None),
    ],
)
def test_measured_files_read_with_no_options(name, rows, divided, grew, birth):
    cells = quietly(gf.read_cells, DATA / name)
    assert (len(cells), cells["divided"].sum(), len(cells.query("divided and division_size > birth_size"))) == (
        rows,
        divided,
        grew,
    )
    assert birth is None or cells["birth_size"].mean() == pytest.approx(birth, abs=5e-4)


@pytest.mark.parametrize("names", [["track_id"], ["fov", "lineage"], []])
def test_lineages_that_are_filmed_moments_apart_stay_apart(names):
    frames = FRAMES.assign(
        time=FRAMES["time"] + FRAMES["lineage"] / 4, track_id=FRAMES["lineage"], fov=FRAMES["lineage"]
    )
    cells = quietly(gf.read_cells, frames.assign(lineage=0)[[*names, "time", "size"]])
    assert_same_cells(cells, SEEN, ("lineage", "birth_size", "lifetime", "divided"))


def test_trees_whose_labels_start_again_in_each_place():
    one = FRAMES[["time", "size", "cell", "parent"]].assign(fov=1)
    cells = quietly(gf.read_cells, pd.concat([one, one.assign(fov=2, time=one["time"] + 0.25)]))
    assert_same_cells(cells, pd.concat([SEEN, SEEN]))


def test_times_in_frames_and_in_mixed_units():
    frames = pd.DataFrame({"frame": [0, 2, 4, 6, 8, 10], "length": [3.2, 4, 2.5, 3.2, 4, 2.5]})
    assert quietly(gf.read_cells, frames, interval=3)["lifetime"][0] == 12
    # Every second frame was kept, so each end of a cycle loses half of 6.
    corrected = quietly(gf.read_cells, frames, interval=3, half_frame=True)
    assert (corrected.attrs["reading"]["interval"], corrected["lifetime"][0]) == (6, 18)
    table = pd.DataFrame({"sb": 2, "sd": 4, "tau": np.tile([10, 11, 12], 10)})
    assert gf.read_cells(table, interval=3)["lifetime"][0] == 30
    table = pd.DataFrame({"sb": [2], "sd": 4, "birth_time (h)": 1, "division_time (min)": 90})
    assert gf.read_cells(table)["lifetime"][0] == 0.5
