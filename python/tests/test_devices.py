"""Nodes as real processes, with chargers that take whole amps and speak OCPP or Modbus."""

import asyncio
import base64
import functools
import json
import ssl
import subprocess

import pytest
import websockets
from equipment import Charger, Modbus, Site

import uzawa


def in_a_loop(test):
    return functools.wraps(test)(lambda *args, **keys: asyncio.run(test(*args, **keys)))


def ocpp(at):
    return {"protocol": "ocpp1.6", "id": f"CP-{at}", "current": "amps"}


def modbus(device):
    watchdog = {"timeout": {"register": 1}, "fallback": {"register": 2, "scale": 0.1}}
    write = {"variable": "amps", "register": 0, "scale": 0.1}
    where = {"protocol": "modbus", "address": f"127.0.0.1:{device.port}"}
    return where | {"write": write, "watchdog": watchdog}


def problem(devices, *, limit=20, most=32, fallback=6):
    amps = {"name": "amps", "min": 6, "max": most, "semicontinuous": True, "step": 1, "linear": -1}
    cars = [
        {"name": f"car{at}", "variables": [amps], "device": own} for at, own in enumerate(devices)
    ]
    terms = [{"variable": f"{car['name']}.amps", "linear": 1, "fallback": fallback} for car in cars]
    fuse = {"name": "fuse", "owner": "site", "terms": terms, "at_most": {"parameter": "limit"}}
    return {
        "agents": [*cars, {"name": "site", "parameters": {"limit": limit}}],
        "constraints": [fuse],
    }


@in_a_loop
async def test_seven_cars_use_each_limit_exactly(tmp_path):
    async with Site(tmp_path, problem([None] * 7, limit=25, most=16, fallback=0)) as site:
        await site.start_all()

        def offers(at):
            return [line["values"][f"car{at}.amps"] for line in site.lines[f"car{at}"]]

        for limit, used in [(25, 25), (6.1, 6), (13, 13), (30, 30), (5, 0)]:
            site.send("site", {"set": {"site.limit": limit}})
            # It is there, and has not just passed by.
            for _ in range(2):
                await asyncio.sleep(1)
                await site.until(
                    lambda used=used: sum(sum(offers(at)[-1:]) for at in range(7)) == used
                )
        assert {amps for at in range(7) for amps in offers(at)} <= {0, *range(6, 17)}


@pytest.mark.parametrize("kinds", [("Absolute",), ("Relative",)])
@in_a_loop
async def test_a_charge_point_falls_back_by_itself_and_the_others_get_the_rest(tmp_path, kinds):
    chargers = [Charger(f"CP-{at}", kinds=kinds) for at in range(3)]
    async with Site(tmp_path, problem(map(ocpp, range(3))), chargers) as site:
        await site.start_all()
        for at, charger in enumerate(chargers):
            await charger.connect(site.ports[f"car{at}"])
        await site.until(lambda: all(charger.profiles for charger in chargers))
        await chargers[0].arrive()
        await site.drawing(20, 0, 0)

        await site.kill("car0")
        await chargers[1].arrive()
        await chargers[2].arrive()
        await site.drawing(6, 7, 7)
        await chargers[1].leave()
        await site.drawing(6, 0, 14)

        # The node finds the transaction that began before it did.
        await site.start("car0")
        await chargers[0].connect(site.ports["car0"], boots=False)
        await site.drawing(10, 0, 10)
        assert site.peak == 20


@in_a_loop
async def test_a_modbus_charger_falls_back_by_itself_and_a_silent_meter_counts_as_stale(tmp_path):
    chargers, meter = [Modbus() for _ in range(3)], Modbus()
    whole = problem(map(modbus, chargers))
    whole["agents"][-1] |= {
        "readings": {"house": {"max_age": "3s", "when_stale": 2}},
        "device": {
            "protocol": "modbus",
            "address": f"127.0.0.1:{meter.port}",
            "interval": "200ms",
            "read": {"house": {"register": 3, "input": True}},
        },
    }
    whole["constraints"][0]["at_most"] = {"expression": "limit - house"}
    for car in whole["agents"][:3]:
        car["parameters"] = {"most": 0}
        car["variables"] = [car["variables"][0] | {"max": {"parameter": "most"}}]
        car["device"]["rating"] = 32
    for device in [*chargers, meter]:
        await device.start()
    async with Site(tmp_path, whole, chargers) as site:

        def arrive(at):
            chargers[at].has_car = True
            site.send(f"car{at}", {"set": {f"car{at}.most": 32}})

        await site.start_all()
        await site.until(lambda: all(charger.registers[0] == 0 for charger in chargers))
        arrive(0)
        await site.drawing(20, 0, 0)
        await site.kill("car0")
        arrive(1)
        arrive(2)
        await site.drawing(6, 7, 7)
        meter.is_mute = True
        await site.drawing(6, 6, 6)
        await site.until(lambda: "site is offline" in site.log("site"))
        meter.is_mute = False
        await site.drawing(6, 7, 7)
        assert site.peak == 20


@pytest.mark.parametrize("fault", ["ignores", "refuses", "disconnects"])
@in_a_loop
async def test_a_charge_point_that_misbehaves_is_counted_at_its_worst(tmp_path, fault):
    chargers = [Charger(f"CP-{at}", appetite=16) for at in range(2)]
    async with Site(tmp_path, problem(map(ocpp, range(2)), limit=24, most=16), chargers) as site:
        await site.start_all()
        for at, charger in enumerate(chargers):
            await charger.connect(site.ports[f"car{at}"])
            await charger.arrive()
        await site.drawing(12, 12)
        if fault == "disconnects":
            await chargers[0].socket.close()
        chargers[0].obeys = fault != "ignores"
        chargers[0].kinds = () if fault == "refuses" else chargers[0].kinds
        await site.until(lambda: chargers[1].amps() == 8)
        assert "car0.amps is out of control, and is counted at 16" in site.log("car0")
        assert site.lines["car0"][-1]["devices"]["car0.amps"]["state"] == "out_of_control"


@in_a_loop
async def test_what_a_car_leaves_goes_to_another_and_foreign_profiles_are_cleared(tmp_path):
    chargers = [Charger("CP-0", appetite=6.5), Charger("CP-1")]
    schedule = {"charging_schedule_period": [{"start_period": 0, "limit": 32}]}
    chargers[1].profiles["TxDefaultProfile", 2] = {
        "charging_profile_purpose": "TxDefaultProfile",
        "charging_profile_kind": "Relative",
        "stack_level": 2,
        "charging_schedule": schedule,
    }
    async with Site(tmp_path, problem(map(ocpp, range(2)), limit=30), chargers) as site:
        await site.start_all()
        for at, charger in enumerate(chargers):
            await charger.connect(site.ports[f"car{at}"])
            await charger.arrive()
        await site.drawing(6.5, 22)


@in_a_loop
async def test_a_bad_message_gets_an_error_and_the_node_goes_on(tmp_path):
    charger = Charger("CP-0")
    async with Site(tmp_path, problem([ocpp(0)]), [charger]) as site:
        await site.start_all()
        await charger.connect(site.ports["car0"])
        await charger.socket.close()
        url = f"ws://127.0.0.1:{site.ports['car0']}/"
        for path, options, status in [
            ("CP-9", {}, 404),
            ("CP-0", {"subprotocols": ["ocpp2.0.1"]}, 400),
            ("CP-0", {"origin": "https://example.org"}, 403),
        ]:
            with pytest.raises(websockets.InvalidStatus) as refusal:
                await websockets.connect(url + path, **{"subprotocols": ["ocpp1.6"]} | options)
            assert refusal.value.response.status_code == status

        socket = await websockets.connect(url + "CP-0", subprotocols=["ocpp1.6"])
        sample = {"sampledValue": [{"value": "nan", "measurand": "Current.Import"}]}
        for message, code in [
            ("{", "FormationViolation"),
            (b"\xff", "FormationViolation"),
            ("[" * 50_000, "FormationViolation"),
            ('[2, "1", "Heartbeat"]', "FormationViolation"),
            (json.dumps([2, "1", "Heartbeat", {"a": "x" * 100_000}]), "FormationViolation"),
            ('[2, "1", "Dance", {}]', "NotImplemented"),
            ('[2, "1", "StartTransaction", {}]', "ProtocolError"),
            ('[2, "1", "StopTransaction", {"transactionId": "x"}]', "TypeConstraintViolation"),
            (
                json.dumps([2, "1", "MeterValues", {"connectorId": 1, "meterValue": [sample]}]),
                "PropertyConstraintViolation",
            ),
        ]:
            await socket.send(message)
            while (answer := json.loads(await socket.recv()))[0] == 2:
                pass
            assert (answer[0], answer[2]) == (4, code)
        with pytest.raises(websockets.ConnectionClosed):
            await socket.send("x" * 2_000_000)
            async for _ in socket:
                pass

        await charger.connect(site.ports["car0"])
        await charger.arrive()
        await site.drawing(20)


@in_a_loop
async def test_another_address_needs_passwords_and_may_have_tls(tmp_path):
    key, certificate, passwords = (tmp_path / name for name in ("key", "certificate", "passwords"))
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=node"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*request.split(), *names], check=True, capture_output=True)
    passwords.write_text("\ufeff# The chargers\r\nCP-0: open sesame\r\n")
    charger = Charger("CP-0")
    async with Site(tmp_path, problem([ocpp(0)]), [charger]) as site:
        port = site.ports["car0"]
        for flag, words in [
            ("--shift", "--ocpp PORT"),
            (f"--ocpp=0.0.0.0:{port}", "--ocpp-passwords"),
        ]:
            assert await (await site.start("car0", flag)).wait() == 2
            assert words in site.log("car0")

        files = f"--ocpp-passwords={passwords}", f"--ocpp-cert={certificate}", f"--ocpp-key={key}"
        await site.start("car0", f"--ocpp={port}", *files)
        await site.start("site")
        await site.until(lambda: site.lines["car0"])

        def login(text):
            header = {"Authorization": "Basic " + base64.b64encode(text).decode()}
            trust = ssl.create_default_context(cafile=certificate)
            return charger.connect(port, scheme="wss", ssl=trust, additional_headers=header)

        with pytest.raises(websockets.InvalidStatus, match="401"):
            await login(b"CP-0:open")
        await site.until(lambda: "refused: the password is wrong" in site.log("car0"))
        await login(b"CP-0:open sesame")
        await charger.arrive()
        await site.drawing(20)


def test_legal_values_are_set_from_python_and_a_node_hears_what_is_drawn(tmp_path):
    whole = problem([None] * 2, limit=23, most=16, fallback=0)
    model = uzawa.Model.from_dict(whole)
    model.set_legal("car0.amps", levels=[0, 10], semicontinuous=True)
    model.set_legal("car1.amps", step=5, semicontinuous=True, min_on=60)
    solution = model.solve()
    assert (solution.status, solution.variables) == ("feasible", {"car0.amps": 10, "car1.amps": 10})
    assert solution.lower_bound == pytest.approx(-23)
    with pytest.raises(uzawa.ModelError, match="above 0"):
        model.set_legal("car1.amps", step=0)

    times, offers = {"settle_time": 0.05, "max_interval": 0.1}, {}
    folder = uzawa.Model.from_dict(whole).split(tmp_path / "out", nodes=1, **times)[0]
    with uzawa.Node(folder, lambda point: offers.update(point.values)) as node:

        def has_followed():
            node.drawn({"car0.amps": min(5.5, offers.get("car0.amps", 0))})
            return offers == {"car0.amps": 7, "car1.amps": 16}

        asyncio.run(Site(tmp_path, whole).until(has_followed))
