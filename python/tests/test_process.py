"""Signals, exits, imports and the command, each in a new process."""

import importlib.util
import json
import os
import signal
import subprocess
import sysconfig
from pathlib import Path

import pytest
from support import PATIENCE, finish, site_model, start_python

import uzawa

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals")

PRELUDE = """
import os, signal, threading, time, uzawa
from support import *

def interrupt_soon():
    threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()

class Stuck(Buyer):
    def minimise(self, *arrays):
        interrupt_soon()
        time.sleep(1e6)

class Busy(Buyer):
    def minimise(self, *arrays):
        sum(range(1000))
        return super().minimise(*arrays)

dead = uzawa.Sim(loss=1)
"""

WAITS = {
    "solve": "interrupt_soon(); site_model().solve(dead, patience='100y')",
    "oracle": "market(Stuck(1)).solve()",
    "check": "market(Stuck(1)).check_oracle('a')",
    "controller": "with site_model().control() as c: interrupt_soon(); c.run_for(1e6)",
    "simulated controller": "with site_model().control(dead) as c: interrupt_soon(); c.wait()",
    "controller's oracle": "with market(Stuck(1)).control(uzawa.Sim()) as c: c.wait()",
    "cluster": "with site_model().deploy(nodes=2) as c: interrupt_soon(); c.run_for(1e6)",
    "simulated cluster": "with site_model().deploy(dead, nodes=2) as c: interrupt_soon(); c.wait(None)",
}


@posix
@pytest.mark.parametrize("wait", WAITS)
def test_ctrl_c_ends_a_wait_and_its_run(wait):
    code, out, errors = finish(
        start_python(f"""{PRELUDE}
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    {WAITS[wait]}
except KeyboardInterrupt:
    while isinstance(globals().get("c"), uzawa.Controller) and c.running:
        time.sleep(0.01)
    print(site_model().solve().status)
""")
    )
    assert (code, out, errors) == (0, "solved\n", "")


def test_the_interpreter_exits_cleanly_under_runs_that_are_still_going():
    code, _, errors = finish(
        start_python(f"""{PRELUDE}
called = threading.Event()
model = market(Busy(16), Busy(10), at_most=20, guarded=True)
controller = model.control(on_set_point=lambda point: called.set(), tolerance=1e-13)
cluster = model.deploy(uzawa.Tcp(), nodes=2, tolerance=1e-13)
endless = lambda: model.solve(dead, patience="100y")
threading.Thread(target=endless, daemon=True).start()
called.wait()
raise SystemExit(7)
""")
    )
    assert (code, errors) == (7, "")


def test_cvxpy_is_not_imported_until_it_is_needed():
    code, out, _ = finish(
        start_python("""
            import sys
            from uzawa import *
            import uzawa
            assert "cvxpy" not in sys.modules
            sys.modules["cvxpy"] = None
            try:
                uzawa.Network
            except ImportError as error:
                print(error)
        """)
    )
    assert code == 0
    assert "uzawa[cvxpy]" in out


@pytest.mark.skipif(not importlib.util.find_spec("cvxpy"), reason="needs CVXPY")
@pytest.mark.parametrize("first", ["uzawa", "cvxpy", "uzawa._cvxpy"])
def test_cvxpy_gets_the_method_in_any_order_of_imports(first):
    code, out, errors = finish(
        start_python(f"""
            import {first}
            import cvxpy as cp, uzawa
            a, b = cp.Variable(), cp.Variable()
            problem = cp.Problem(cp.Minimize(cp.square(a) + cp.square(b)), [a + b == 2])
            print(round(problem.solve(method="uzawa", agents={{"a": [a], "b": [b]}}), 2))
        """)
    )
    assert (code, out) == (0, "2.0\n"), errors


@pytest.fixture
def script():
    path = Path(sysconfig.get_path("scripts"), "uzawa")
    return path if path.exists() else pytest.skip("needs the installed wheel")


@pytest.mark.parametrize(
    ("arguments", "code", "text"),
    [
        (["--version"], 0, f"uzawa {uzawa.__version__}"),
        (["solve", "ieee14"], 0, "solved"),
        (["solve", "ieee14", "--max-updates=3"], 4, "limit_reached"),
        (["solve", "ieee41"], 2, "ieee14"),
        (["resolve"], 2, "Usage: uzawa"),
    ],
)
def test_the_command_has_its_exit_codes(script, arguments, code, text):
    done = subprocess.run([script, *arguments], capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == code
    assert text in done.stdout + done.stderr


@posix
@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_a_node_in_good_order(script, tmp_path, sent):
    (folder,) = site_model().split(tmp_path, nodes=1)
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    node = subprocess.Popen([script, "node", folder, "--control"], text=True, **pipes)
    first = node.stdout.readline()
    node.send_signal(sent)
    code, _, errors = finish(node)
    assert json.loads(first)["kind"] == "set_point"
    assert code == 0
    assert "Traceback" not in errors
