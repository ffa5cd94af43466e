import shutil
import socket
import subprocess
import time

import pytest
from support import PATIENCE, free_port

import uzawa


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """The URL of a broker of this session's own."""
    program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
    if program is None:
        pytest.skip("needs Mosquitto")
    port, config = free_port(), tmp_path_factory.mktemp("broker") / "mosquitto.conf"
    config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n")
    process = subprocess.Popen([program, "-c", config], stderr=subprocess.DEVNULL)
    try:
        for _ in range(PATIENCE * 20):
            assert process.poll() is None, "the broker has ended"
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.05)
        yield f"mqtt://127.0.0.1:{port}"
    finally:
        process.kill()
        process.wait()


@pytest.fixture(params=["mailbox", "sim", "sim-mqtt", "tcp", "mqtt"])
def any_transport(request):
    return {
        "mailbox": uzawa.Mailbox,
        "sim": lambda: uzawa.Sim(seed=7, loss=0.2),
        "sim-mqtt": lambda: uzawa.Sim(seed=7, protocol="mqtt"),
        "tcp": uzawa.Tcp,
        "mqtt": lambda: uzawa.Mqtt(request.getfixturevalue("broker")),
    }[request.param]()
