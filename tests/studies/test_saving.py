"""A fit reaches the disk soon after its end, whatever else is still being fitted. The waits are scaled down."""

import itertools
import threading
import time

import numpy as np
import pandas as pd
import pytest

import svjax
from svjax.runtime import pace
from svjax.storage import chunks
from svjax.storage.locks import Lock
from svjax.studies import missing_fits, runner
from svjax.studies.design import Design


def stored(folder):
    """The estimator of each fit on disk."""
    passes = (count for each in folder.glob("chunks/*.parquet") for count in pd.read_parquet(each)["passes"])
    return ["qml" if count else "waiting" for count in passes]


def test_no_fit_waits_for_a_slow_estimator(tmp_path, monkeypatch):
    class Waiting(svjax.Estimator):
        """Ends only when the fits that ended before it are on disk."""

        name, estimates = "waiting", ("phi",)

        def estimate(self, returns):
            earlier, deadline = next(calls), time.monotonic() + 60
            while stored(tmp_path).count("waiting") < earlier or "qml" not in stored(tmp_path):
                assert time.monotonic() < deadline
                time.sleep(0.05)
            return {"phi": 0.9}

    calls = itertools.count()
    monkeypatch.setattr(chunks, "_LONGEST_WAIT", 0.1)
    monkeypatch.setattr(runner.Resources, "workers", lambda self: 1)
    # At this width one fit of qml ends, and the other of its batch waits for the next.
    study = svjax.study(estimator=["qml", Waiting], T=300, replications=4, batch=2, out=tmp_path)
    assert study.manifest["statuses"].get("error") is None and study.manifest["fits"] == 8


@pytest.mark.parametrize("estimator", [{"name": "qml", "se": "hessian"}, {"name": "bayes", "prior": "realistic"}])
def test_a_slow_batch_comes_back_in_pieces_that_make_the_same_fits(estimator, monkeypatch):
    job = {"model": "sv", "errors": "normal", "estimator": estimator, "T": 200, "initial": "auto"}
    settings = {"jobs": [job], "replications": 40, "seed": 1, "precision": "float32", "recovery": True}
    design = Design.from_config(settings)

    def pieces():
        parts = []
        runner.fit_runs(design, design.runs(), runner.Resources(), parts.append)
        table = pd.concat(pd.DataFrame(missing_fits.as_columns(design, each)) for each in parts)
        return len(parts), table.drop(columns="seconds").sort_values("replication", ignore_index=True)

    _, whole = pieces()
    monkeypatch.setattr(pace, "HOLD_SECONDS", 1e-9)
    count, table = pieces()
    assert count > 5
    pd.testing.assert_frame_equal(table, whole, check_exact=True)


def test_a_lock_admits_one_at_a_time_and_outlives_no_holder(tmp_path, monkeypatch):
    inside, overlaps, path = [], [], tmp_path / "lock"

    def work():
        for _ in range(5):
            (lock := Lock(path)).take()
            inside.append(1)
            time.sleep(0.005)
            overlaps.append(len(inside))
            inside.pop()
            lock.release()

    threads = [threading.Thread(target=work) for _ in range(3)]
    for act in (threading.Thread.start, threading.Thread.join):
        list(map(act, threads))
    assert np.array_equal(overlaps, [1] * 15) and not path.exists()

    path.write_text("another-node 1 abc")
    lock = Lock(path)
    assert not any(lock.try_to_take() for _ in range(3))
    monkeypatch.setattr("svjax.storage.locks._STALE_SECONDS", 0.2)
    lock.take()
    lock.release()
