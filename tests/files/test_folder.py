from pathlib import Path

import pytest

from support.results import two_stage_result
from tepplat import InputError, load_result
from tepplat.files.folder import OutputFolder, text_writer
from tepplat.results.files import claim_folder, save_best_plan


@pytest.fixture
def result():
    return two_stage_result(nets=None)


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_text() for path in folder.rglob("[!.]*.*")}


def test_saving_again_removes_stale_files_and_keeps_the_users(result, tmp_path):
    result.save(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "tables" / "flows.csv").write_text("edited")

    two_stage_result(nets=None, tables={}, charts=[], objective=7.0).save(tmp_path)

    assert [path.name for path in (tmp_path / "tables").iterdir()] == ["flows.csv"]
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert load_result(tmp_path).objective == 7


@pytest.mark.parametrize("name", ["plan.csv", "result.json", "report.html", "tables/flows.csv", "tables"])
def test_a_file_in_the_way_is_refused_before_and_after_the_solve(result, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")

    for attempt in (claim_folder, result.save):
        with pytest.raises(InputError, match=Path(name).name):
            attempt(tmp_path)

    assert [path.read_text() for path in tmp_path.rglob("*") if path.is_file()] == ["mine"]


def test_an_edited_plan_is_the_users(result, tmp_path):
    result.save(tmp_path)
    claim_folder(tmp_path)
    (tmp_path / "plan.csv").write_text("name,count\nmine,1\n")

    with pytest.raises(InputError, match="changed after tepplat wrote it"):
        claim_folder(tmp_path)


def test_claiming_makes_no_folder_and_refuses_a_path_through_a_file(tmp_path):
    claim_folder(tmp_path / "new" / "deep")
    assert not list(tmp_path.iterdir())

    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="another output folder"):
        claim_folder(tmp_path / "file" / "a" / "b")


@pytest.mark.parametrize("failing_move", range(1, 8))
def test_a_failure_at_any_moment_leaves_the_earlier_files(tmp_path, monkeypatch, failing_move):
    folder = OutputFolder(tmp_path)
    folder.write({name: text_writer("old") for name in ("a.txt", "b.txt", "sub/stale.txt")})
    before, replace, moves = contents(tmp_path), Path.replace, iter(range(1, 100))

    def failing(source, target):
        if next(moves) == failing_move:
            raise OSError(28, "No space left on device")
        return replace(source, target)

    new = {name: text_writer("new") for name in ("a.txt", "c.txt", "b.txt")}
    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(InputError, match="No space"):
        folder.write(new, stale=lambda name: True)
    assert contents(tmp_path) == before

    folder.write(new, stale=lambda name: True)
    assert contents(tmp_path) == dict.fromkeys(new, "new")


def test_the_best_plan_so_far_spoils_no_result_and_goes_when_the_run_ends(result, tmp_path):
    result.save(tmp_path)

    save_best_plan(result.plan[:2], tmp_path)
    save_best_plan(result.plan[:1], tmp_path)

    assert len((tmp_path / "best-plan.csv").read_text().splitlines()) == 2
    assert len(load_result(tmp_path).plan) == 3
    two_stage_result(nets=None, status="no_plan").save(tmp_path)
    assert (tmp_path / "best-plan.csv").exists()
    result.save(tmp_path)
    assert not (tmp_path / "best-plan.csv").exists()


def test_files_are_staged_with_the_permissions_of_any_new_folder(tmp_path):
    """On Windows a file keeps the access rights of the folder that it was made in."""
    (tmp_path / "usual").mkdir()
    modes = set()

    def writer(path):
        modes.update(folder.stat().st_mode for folder in path.parents if tmp_path in folder.parents)
        path.write_text("x")

    OutputFolder(tmp_path / "out").write({"a.txt": writer})

    assert modes == {(tmp_path / "usual").stat().st_mode}
