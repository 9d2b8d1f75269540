"""Units and decimal marks belong to the dataset, and to its result."""

import pytest

import mvce
from tests.method.groups.fleet import Fleet

KILOS = "mass;size\n21,7 kg;1,5\n19,25 kg;2,5\n20,5 kg;4,75\n"


def written(folder, **files):
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text)
    return folder


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (KILOS, "mass;size\n21700 g;1,5\n19000 g;2,5\n"),
        (KILOS, "mass;size\n21,7;1,5\n19,5;2,5\n"),
        ("t,p\nkelvin,bar\n290,1.5\n300,2.5\n", "t,p\ncelsius,bar\n17,1.5\n27,3.5\n"),
    ],
)
def test_units_that_differ_between_files_stop_a_fit(tmp_path, first, second):
    with pytest.raises(mvce.InputError, match=r"b\.csv.*a\.csv.*never converted"):
        mvce.fit(written(tmp_path, a=first, b=second))


def test_one_file_settles_the_mark_for_another(tmp_path):
    written(tmp_path, a="x;y\n1.200;2.500\n", b="x;y\n1100,5;2400,25\n1300,5;2300,5\n")
    assert mvce.fit(tmp_path).ellipsoid.contains([1200, 2500])


def test_a_check_follows_the_fits_notation(tmp_path):
    result = mvce.load(mvce.fit(written(tmp_path, a=KILOS)).to_json())
    written(tmp_path, grams="mass;size\n20 g;2,5\n", either="mass;size\n20,500 kg;2,750\n")
    with pytest.raises(mvce.InputError, match=r"'g' in .*'kg' in the data of the earlier fit"):
        mvce.check(result, tmp_path / "grams.csv")
    found = mvce.check(result, tmp_path / "either.csv")
    assert (found.rows, found.outside) == (1, 0)


def test_a_refresh_follows_the_last_versions(tmp_path):
    fleet = Fleet(tmp_path)
    written(fleet.lake, a=KILOS)
    fleet.run()
    written(fleet.lake, a=KILOS.replace("kg", "lb"))
    with pytest.raises(mvce.InputError, match="never converted"):
        fleet.run()
