"""Chargers and meters that speak their protocols through PyPI's libraries, and nodes for them."""

import asyncio
import json
import time
from datetime import UTC, datetime

import websockets
from ocpp.routing import on
from ocpp.v16 import ChargePoint, call, call_result
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
from support import COMMAND, PATIENCE, free_port

RATING = 32


def seconds(stamp):
    return datetime.fromisoformat(stamp).timestamp()


def now():
    return datetime.now(UTC).isoformat()


class Charger:
    """A charge point with one connector, which carries out its profiles as the standard says."""

    def __init__(self, name, *, kinds=("Absolute", "Relative"), obeys=True, appetite=RATING):
        self.name, self.kinds, self.obeys, self.appetite = name, kinds, obeys, appetite
        self.profiles, self.began, self.transaction = {}, None, None
        self.link, self.socket, self.tasks = None, None, []

    def limit(self):
        rank = {"TxProfile": 0, "TxDefaultProfile": 1}
        order = lambda own: (rank[own["charging_profile_purpose"]], -own["stack_level"])  # noqa: E731
        for profile in sorted(self.profiles.values(), key=order):
            schedule = profile["charging_schedule"]
            is_absolute = profile["charging_profile_kind"] == "Absolute"
            age = time.time() - (seconds(schedule["start_schedule"]) if is_absolute else self.began)
            has_ended = "valid_to" in profile and time.time() > seconds(profile["valid_to"])
            if not has_ended and 0 <= age < schedule.get("duration", float("inf")):
                periods = schedule["charging_schedule_period"]
                return float([own for own in periods if own["start_period"] <= age][-1]["limit"])
        return RATING

    def amps(self):
        if self.began is None:
            return 0
        return min(self.appetite, self.limit() if self.obeys else RATING)

    async def connect(self, port, *, boots=True, scheme="ws", **options):
        url, charger = f"{scheme}://127.0.0.1:{port}/{self.name}", self

        class Link(ChargePoint):
            @on("SetChargingProfile")
            def set_profile(self, connector_id, cs_charging_profiles):
                profile = cs_charging_profiles
                if profile["charging_profile_kind"] not in charger.kinds or connector_id != 1:
                    return call_result.SetChargingProfile("Rejected")
                key = profile["charging_profile_purpose"], profile["stack_level"]
                charger.profiles[key] = profile
                return call_result.SetChargingProfile("Accepted")

            @on("GetConfiguration")
            def get_configuration(self, key):
                return call_result.GetConfiguration(
                    [{"key": key[0], "readonly": True, "value": "2"}]
                )

            @on("ClearChargingProfile")
            def clear_profile(self, charging_profile_purpose, stack_level=None, **_):
                for purpose, level in list(charger.profiles):
                    if purpose == charging_profile_purpose and stack_level in (None, level):
                        del charger.profiles[purpose, level]
                return call_result.ClearChargingProfile("Accepted")

            @on("ChangeConfiguration")
            def change_configuration(self, **_):
                return call_result.ChangeConfiguration("Accepted")

            @on("TriggerMessage")
            def trigger(self, **_):
                return call_result.TriggerMessage("NotImplemented")

        for _ in range(20 * PATIENCE):
            try:
                self.socket = await websockets.connect(url, subprotocols=["ocpp1.6"], **options)
                break
            except ConnectionRefusedError:
                await asyncio.sleep(0.05)
        self.link = Link(self.name, self.socket)
        self.tasks = [asyncio.create_task(own) for own in (self.serve(), self.meter())]
        if boots:
            assert (
                await self.link.call(call.BootNotification("model", "make"))
            ).status == "Accepted"

    async def serve(self):
        try:
            await self.link.start()
        except websockets.ConnectionClosed:
            self.tasks[1].cancel()

    async def meter(self):
        while await asyncio.sleep(0.2, True):
            if self.transaction is not None:
                own = {"value": str(self.amps()), "measurand": "Current.Import", "phase": "L1"}
                values = [{"timestamp": now(), "sampled_value": [own]}]
                await self.link.call(call.MeterValues(1, values, self.transaction))

    async def arrive(self):
        self.began = time.time()
        started = await self.link.call(call.StartTransaction(1, "tag", 0, now()))
        self.transaction = started.transaction_id

    async def leave(self):
        transaction, self.transaction, self.began = self.transaction, None, None
        self.profiles.pop(("TxProfile", 0), None)
        await self.link.call(call.StopTransaction(0, now(), transaction))


class Modbus:
    """Registers 0 to 2 are a limit in tenths, a timeout and a fallback. Register 3 is a meter's."""

    def __init__(self):
        self.port, self.registers, self.heard = free_port(), [10 * RATING, 0, 0, 0], time.time()
        self.has_car, self.is_mute = False, False

    def amps(self):
        limit, timeout, fallback, _ = self.registers
        has_lapsed = 0 < timeout < time.time() - self.heard
        return self.has_car * (fallback if has_lapsed else limit) / 10

    async def start(self):
        async def access(_code, _first, address, _count, registers, values):
            while self.is_mute:
                await asyncio.sleep(0.05)
            self.heard = time.time()
            self.registers[address : address + len(values or [])] = values or []
            registers[:4] = self.registers

        data = SimData(0, count=4, datatype=DataType.REGISTERS)
        device = SimDevice(1, [data], action=access)
        self.server = ModbusTcpServer(device, address=("127.0.0.1", self.port))
        await self.server.serve_forever(background=True)


class Site:
    """One process for each agent, and a watch on what the equipment draws together."""

    def __init__(self, folder, problem, equipment=()):
        self.folder, self.problem, self.equipment = folder, problem, equipment
        self.names = [agent["name"] for agent in problem["agents"]]
        self.ports = {name: free_port() for name in self.names}
        self.nodes, self.lines, self.tasks, self.peak = {}, {}, [], 0

    async def run(self, *arguments, **options):
        return await asyncio.create_subprocess_exec(*COMMAND, *map(str, arguments), **options)

    async def __aenter__(self):
        (self.folder / "site.json").write_text(json.dumps(self.problem))
        places = [f"--place={name}={at}" for at, name in enumerate(self.names)]
        hosts = ",".join(f"127.0.0.1:{free_port()}" for _ in self.names)
        times = ["--lease=4s", "--settle-time=300ms", "--max-interval=500ms"]
        where = [f"--nodes={len(self.names)}", f"--out={self.folder / 'out'}", f"--hosts={hosts}"]
        split = await self.run("split", self.folder / "site.json", *where, *places, *times)
        assert await split.wait() == 0
        self.tasks.append(asyncio.create_task(self.watch()))
        return self

    async def __aexit__(self, *_):
        for name in list(self.nodes):
            await self.kill(name)

    async def start(self, name, *flags):
        folder, pipe = (
            self.folder / "out" / f"node-{self.names.index(name)}",
            asyncio.subprocess.PIPE,
        )
        flags = flags or [f"--ocpp={self.ports[name]}"]
        with (self.folder / f"{name}.log").open("a") as log:
            node = await self.run(
                "node", folder, "--control", *flags, stdin=pipe, stdout=pipe, stderr=log
            )
        self.nodes[name], self.lines[name] = node, []
        self.tasks.append(asyncio.create_task(self.read(node, self.lines[name])))
        return node

    async def start_all(self):
        for name in self.names:
            await self.start(name)

    async def read(self, node, lines):
        async for text in node.stdout:
            if (line := json.loads(text))["kind"] == "set_point":
                lines.append(line)

    async def kill(self, name):
        node = self.nodes.pop(name)
        if node.returncode is None:
            node.kill()
        await node.wait()

    def send(self, name, line):
        self.nodes[name].stdin.write(json.dumps(line).encode() + b"\n")

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def amps(self):
        return [own.amps() for own in self.equipment]

    async def watch(self):
        while await asyncio.sleep(0.005, True):
            self.peak = max(self.peak, sum(self.amps()))

    async def until(self, condition):
        end = time.monotonic() + PATIENCE / 2
        while not condition():
            assert time.monotonic() < end, (self.amps(), *map(self.log, self.lines))
            await asyncio.sleep(0.01)

    async def drawing(self, *amps):
        await self.until(lambda: self.amps() == list(amps))
