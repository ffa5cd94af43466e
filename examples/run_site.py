"""A site with no command line: two cars share a fuse, each on a node of its own, and a third is
enrolled while they run. Run it as `python examples/run_site.py`.
"""

import json
import queue
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import uzawa


def cars(*names: str, **fuse: Any) -> dict[str, Any]:
    """Cars that each wish for 16 A, and their terms in the fuse."""
    variable = {"name": "amps", "min": 0, "max": 16, "linear": -32, "quadratic": 1}
    terms = [{"variable": f"{name}.amps", "linear": 1} for name in names]
    agents = [{"name": name, "variables": [variable]} for name in names]
    return {"agents": agents, "constraints": [{"name": "fuse", "terms": terms, **fuse}]}


content = cars("van", "taxi", owner="site", guarded=True, at_most={"parameter": "limit"})
content["agents"].append({"name": "site", "parameters": {"limit": 20}})
set_points: queue.Queue[uzawa.SetPoint] = queue.Queue()

with tempfile.TemporaryDirectory() as site, ExitStack() as stack:
    # These chargers follow at once. Real ones take seconds, which the default allows for.
    model = uzawa.Model.from_dict(content)
    folders = model.split(site, nodes=3, place={"site": 0}, lease="60s", settle_time="50ms")
    nodes = [stack.enter_context(uzawa.Node(folder, set_points.put)) for folder in folders]

    newcomer = Path(site, "bus.json")
    newcomer.write_text(json.dumps(cars("bus")))
    stack.enter_context(uzawa.Node(uzawa.enrol(site, newcomer), set_points.put))
    nodes[0].set({"site.limit": 27})

    amps: dict[str, float] = {}
    while len(amps) < 3 or any(abs(value - 9) > 0.01 for value in amps.values()):
        amps |= set_points.get(timeout=60).values
        print({name: round(value, 1) for name, value in amps.items()})
