"""Folders that run in this process, and the disks, clocks and equipment of a cluster."""

import runpy
import time
from contextlib import ExitStack

import pytest
from support import PATIENCE, PROMPT, ROOT, amps, site_model

import uzawa

PLACE = {"site": 0, "van": 1, "taxi": 2}


def eventually(condition):
    end = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.01)


def test_the_example_splits_runs_and_enrols():
    drawn = runpy.run_path(str(ROOT / "examples" / "run_site.py"))["amps"]
    assert drawn == pytest.approx({"van.amps": 9, "taxi.amps": 9, "bus.amps": 9}, abs=0.01)


def test_a_node_keeps_its_values_and_is_revoked(tmp_path):
    folders, drawn = site_model().split(tmp_path, nodes=3, place=PLACE, **PROMPT), {}
    with ExitStack() as stack:

        def start(folder):
            return stack.enter_context(uzawa.Node(folder, lambda point: drawn.update(point.values)))

        owner, van, _ = map(start, folders)
        van.set({"van.pull": -20})
        with pytest.raises(ValueError, match="did you mean"):
            van.set({"van.pul": -20})
        with pytest.raises(OSError, match="already running"):
            start(folders[1])
        van.stop()
        assert not van.running
        result = start(folders[1]).wait(PATIENCE)
        assert result["variables"] == pytest.approx({"van.amps": 10}, abs=0.02)
        eventually(lambda: drawn == amps(10, 10))
        assert owner.limits()["fuse"].limit == 20
        assert "verdict" in {event.kind for event in owner.events()}

        uzawa.revoke(tmp_path, "van", timeout=PATIENCE)
        assert drawn["van.amps"] == pytest.approx(0, abs=1e-6)


def test_a_callback_that_raises_stops_the_node(tmp_path):
    def broken(_):
        raise KeyError("charger")

    folders = site_model().split(tmp_path, nodes=3, place=PLACE)
    with pytest.raises(KeyError), uzawa.Node(folders[1], broken) as node:
        node.wait(PATIENCE)


def test_no_owner_counts_on_a_shorter_lease_than_it_has_granted(tmp_path):
    model = site_model()
    owner = model.split(tmp_path, nodes=3, place=PLACE)[0]
    uzawa.Node(owner, print).stop()
    with pytest.raises(ValueError, match="with no lease.* add forget_lease"):
        uzawa.Node(owner, print, lease=60)
    uzawa.Node(owner, print, lease=60, forget_lease=True).stop()

    model.control(lease_file=tmp_path / "lease").stop()
    with pytest.raises(ValueError, match="with no lease"):
        model.control(lease_file=tmp_path / "lease", lease=60)

    with model.deploy(uzawa.Sim(), nodes=3, place=PLACE, lease=60) as cluster:
        cluster.set_settings(0, lease=2)
        cluster.restart(0)
        assert cluster.run_for(72).nodes[0] is None
        assert cluster.run_for(1).nodes[0] is not None


def test_disks_fill_tear_and_are_restored():
    with site_model().deploy(uzawa.Sim(), nodes=3, place=PLACE, folders=True) as cluster:

        def settled():
            cluster.run_for(20)
            return cluster.drawn()

        cluster.set({"site.limit": 10})
        assert settled() == amps(8, 2)
        cluster.copy_disk(0)
        cluster.fill_disk(0)
        with pytest.raises(ValueError, match="cannot be written"):
            cluster.set({"site.limit": 14})
        cluster.free_disk(0)
        cluster.set({"site.limit": 14})
        assert settled() == amps(10, 4)

        assert cluster.tear_disk(0) == "state"
        with pytest.raises(ValueError, match="damaged"):
            cluster.restart(0)
        cluster.remove_file(0, "state")
        cluster.restart(0)
        assert settled() == amps(13, 7)
        cluster.restore_disk(0)
        cluster.restart(0)
        assert settled() == amps(8, 2)


def test_equipment_lags_and_hosts_sleep():
    with site_model().deploy(uzawa.Sim(), nodes=3, place=PLACE, confirm=True) as cluster:
        cluster.run_for(20)
        cluster.set_lag(1, 3)
        cluster.set({"van.pull": -8})
        cluster.run_for(2)
        assert cluster.drawn() == amps(13, 7)
        cluster.run_for(20)
        assert cluster.drawn() == amps(4, 10)

        cluster.suspend(2, 30)
        cluster.run_for(20)
        assert cluster.limits()["fuse"].holders["taxi"].state == "silent"
        cluster.run_for(30)
        assert cluster.limits()["fuse"].holders["taxi"].state == "present"
