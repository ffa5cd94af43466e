"""Runs that span several nodes: in Python, and as folders for the command."""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from support import COMMAND, PATIENCE, amps, finish, free_port, site_model

import uzawa

NODES = {"depot": ["site", "van"], "street": ["taxi"]}


def solve_on(transports, **settings):
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(lambda one: site_model().solve(one, **settings), transports))


@pytest.mark.parametrize("way", ["tcp", "tls", "mqtt"])
def test_each_node_solves_for_its_own_agents(way, tmp_path, request):
    uzawa.issue_keys(tmp_path, NODES)
    addresses = {"depot": f"127.0.0.1:{free_port()}"}

    def transport(node):
        if way == "mqtt":
            url = request.getfixturevalue("broker") + "/nodes"
            return uzawa.Mqtt(url, node=node, nodes=NODES, broker_rate=float("inf"))
        keys = tmp_path / node if way == "tls" else None
        return uzawa.Tcp(node=node, nodes=NODES, addresses=addresses, keys=keys)

    depot, street = solve_on([transport(node) for node in NODES], time_limit=PATIENCE)
    assert depot.status == street.status == "solved"
    assert list(street.variables) == ["taxi.amps"]
    assert depot.variables | street.variables == amps(13, 7)


def test_keys_of_another_authority_are_refused(tmp_path):
    addresses = {"depot": f"127.0.0.1:{free_port()}"}
    with ExitStack() as stack:
        for node in NODES:
            uzawa.issue_keys(tmp_path, [node])
            tcp = uzawa.Tcp(node=node, nodes=NODES, addresses=addresses, keys=tmp_path / node)
            controller = stack.enter_context(site_model().control(tcp))
        for _ in range(PATIENCE * 10):
            assert controller.wait(0.1).status == "limit_reached"
            if any("certificate" in event.detail for event in controller.events()):
                break
        else:
            pytest.fail("no refusal was reported")
    with pytest.raises(ValueError, match="never replaced"):
        uzawa.issue_keys(tmp_path, ["depot"])


@pytest.mark.parametrize(
    ("nodes", "text"),
    [
        ({"depot": ["site", "van"]}, '"taxi" is on no node'),
        ({"depot": ["site", "van"], "street": ["van", "taxi"]}, "listed twice"),
        ({"street": ["site", "van", "taxi"]}, 'unknown node "depot"'),
        (NODES, "neither has one"),
    ],
)
def test_a_bad_layout_is_refused(nodes, text):
    with pytest.raises(ValueError, match=text):
        site_model().solve(uzawa.Tcp(node="depot", nodes=nodes))


def test_a_password_is_not_shown():
    assert "secret" not in repr(uzawa.Mqtt("mqtt://localhost", broker_password="secret"))


def test_folders_run_with_the_present_values(tmp_path):
    model = site_model()
    model.set("site.limit", 10)
    folders = model.split(tmp_path, nodes=3, place={"site": 0, "van": 1, "taxi": 2}, lease=60)
    assert "lease" in (folders[0] / "settings.toml").read_text()
    limit = f"--time-limit={PATIENCE}s"
    nodes = [
        subprocess.Popen([*COMMAND, "node", folder, "--json", limit], stdout=subprocess.PIPE)
        for folder in folders
    ]
    _, van, taxi = [json.loads(finish(node)[1]) for node in nodes]
    assert van["variables"] | taxi["variables"] == amps(8, 2)

    with pytest.raises(ValueError, match="replace it with force"):
        model.split(tmp_path, nodes=2)
    assert model.split(tmp_path, nodes=2, force=True) == sorted(tmp_path.glob("node-*"))
    with pytest.raises(ValueError, match="nodes"):
        model.split(tmp_path / "other", nodes=0)
