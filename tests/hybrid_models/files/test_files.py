"""Saved trajectories: exact on a round trip, and refused clearly when they are not right."""

import zipfile

import numpy as np
import pytest

import hybrid_models as hm
from hybrid_models.files import MOST_ARCHIVE_BYTES
from tests.cases import DATA, ball, close


@pytest.fixture
def saved(tmp_path):
    hm.save(hm.simulate(ball(), [1, 0], (0, 2)), tmp_path / "run.npz")
    return tmp_path / "run.npz"


def test_a_round_trip_is_exact_across_modes_of_different_size(tmp_path):
    hopper = hm.library.hopper()
    run = hm.simulate(hopper, [0, 0.88, 3.79, 0], (0, 1))
    hm.save(run, tmp_path / "no suffix")
    loaded, times = hm.load(tmp_path / "no suffix", hopper), np.linspace(0, 1, 97)
    close(loaded.sample("energy", times), run.sample("energy", times))
    for ours, theirs in zip(loaded.arcs, run.arcs, strict=True):
        assert (
            ours.mode is theirs.mode and (ours.x == theirs.x).all() and (ours.t == theirs.t).all()
        )
    for ours, theirs in zip(loaded.events, run.events, strict=True):
        assert ours.jump is theirs.jump and (ours.x_after == theirs.x_after).all()
    assert np.load(tmp_path / "no suffix", allow_pickle=False)["saltus_format"] == 1


def test_the_version_1_file_still_opens():
    run = hm.load(DATA / "ball_v1.npz", hm.library.bouncing_ball())
    fall = np.sqrt(2 / 9.81)
    close(run.event_times, fall * np.array([1, 2.6, 3.88]), 1e-12)
    close(run.state(0.3), [1 - 9.81 * 0.045, -9.81 * 0.3], 1e-12)


def test_other_parameter_values_are_kept_and_said(saved):
    with pytest.warns(hm.HybridWarning, match=r"e = 0\.8, not 0\.5"):
        assert hm.load(saved, ball(0.5)).system.parameters["e"] == 0.8


def test_another_system_is_refused(saved):
    z, w = hm.symbols("z w")
    with pytest.raises(hm.FileFormatError, match="has a mode 'air'"):
        hm.load(saved, hm.library.juggler())
    with pytest.raises(hm.FileFormatError, match=r"states \[z, v\], but in this system \[z, w\]"):
        hm.load(saved, hm.HybridSystem([hm.Mode("air", [z, w], [w, 0])]))


def test_truncation_or_a_changed_byte_never_gives_another_result(saved):
    raw, expected = saved.read_bytes(), hm.load(saved, ball()).x_final
    for cut in range(0, len(raw), 41):
        saved.write_bytes(raw[:cut])
        with pytest.raises(hm.FileFormatError):
            hm.load(saved, ball())
        saved.write_bytes(raw[:cut] + bytes([raw[cut] ^ 0x55]) + raw[cut + 1 :])
        try:
            close(hm.load(saved, ball()).x_final, expected)
        except hm.FileFormatError:
            continue


def test_foreign_newer_and_oversized_files(saved):
    members = dict(np.load(saved))
    for content, words in [
        ({"x": np.ones(3)}, "not saved by Saltus"),
        (members | {"saltus_format": [2]}, "Upgrade"),
    ]:
        np.savez(saved, **content)
        with pytest.raises(hm.FileFormatError, match=words):
            hm.load(saved, ball())
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("saltus_format.npy", bytes(2**21))
        archive.filelist[0].file_size = MOST_ARCHIVE_BYTES + 1  # what it claims to unpack to
    with pytest.raises(hm.FileFormatError, match="limit"):
        hm.load(saved, ball())
    with pytest.raises(OSError, match="Cannot read"):
        hm.load(saved.parent / "missing.npz", ball())


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    before, run = saved.read_bytes(), hm.load(saved, ball())

    def full_disk(file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(hm.FileAccessError, match="No space"):
        hm.save(run, saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]
