"""What a generation of a program costs a GPU, read from XLA's optimised text."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

_NO_KERNEL = {"after-all", "bitcast", "constant", "get-tuple-element", "opt-barrier", "parameter"}
_NO_KERNEL |= {"tuple", "copy-done", "async-done"}
_PARTIAL_READS = {"slice", "dynamic-slice", "gather"}
_UPDATE_OPERAND = {"dynamic-update-slice": 1, "scatter": -1}


class Instruction(NamedTuple):
    name: str
    shape: str
    opcode: str
    operands: list[str]
    attributes: str

    @property
    def bytes(self) -> int:
        arrays = re.findall(r"(?:pred|[a-z]+(\d+))\[([\d,]*)\]", self.shape)
        return sum(
            int(bits or 8) // 8 * math.prod(map(int, re.findall(r"\d+", sizes)))
            for bits, sizes in arrays
        )

    @property
    def trips(self) -> int | None:
        """Of a loop, if they are known."""
        known = re.search(r"known_trip_count\D+(\d+)", self.attributes)
        return int(known[1]) if known else None

    def callees(self, role: str) -> list[str]:
        """The computations that it names in the attributes that match `role`."""
        lists = re.findall(rf"\b(?:{role})=(\{{[^}}]*\}}|%[\w.-]+)", self.attributes)
        return re.findall(r"%([\w.-]+)", " ".join(lists))


class Event(NamedTuple):
    """A kernel, or else a decision, for which the host waits."""

    instruction: Instruction
    is_kernel: bool
    bytes: int = 0
    times: float = 1


class Count(NamedTuple):
    kernels: float
    megabytes: float
    decisions: float

    @classmethod
    def of(cls, events: list[Event]) -> "Count":
        return cls(
            sum(event.times for event in events if event.is_kernel),
            sum(event.times * event.bytes for event in events) / 1e6,
            sum(event.times for event in events if not event.is_kernel),
        )


class Program:
    """A compiled module. A conditional counts as its longest branch, an open loop as one trip."""

    def __init__(self, text: str) -> None:
        self.computations: dict[str, dict[str, Instruction]] = {}
        blocks = re.findall(r"(?ms)^(ENTRY )?%([\w.-]+) [^\n]*\{\n(.*?)^\}", text)
        for is_entry, name, block in blocks:
            lines = re.findall(r"%([\w.-]+) = (.+?) ([a-z][a-z\d-]*)\(([^)]*)\)(.*)", block)
            self.computations[name] = {
                own: Instruction(own, shape, opcode, re.findall(r"%([\w.-]+)", operands), rest)
                for own, shape, opcode, operands, rest in lines
            }
            if is_entry:
                self.entry = name

    def generation(self, block: int) -> list[Event]:
        """The events of one generation: in a scan of `block` of them if the program has one."""
        loops = self._loops(self.entry)
        for loop in loops:
            if [inner.trips for inner in self._loops(loop.callees("body")[0])] == [block]:
                return _repeated(self._loop(loop), 1 / block)
        return max(map(self._loop, loops), key=Count.of)

    def _loops(self, computation: str) -> list[Instruction]:
        return [i for i in self.computations[computation].values() if i.opcode == "while"]

    def _loop(self, loop: Instruction) -> list[Event]:
        body, test = (list(self._events(*loop.callees(role))) for role in ("body", "condition"))
        if loop.trips is not None:
            return _repeated(body, loop.trips)
        return [*test, Event(loop, is_kernel=False), *body]

    def _events(self, computation: str) -> Iterator[Event]:
        scope = self.computations[computation]
        for instruction in scope.values():
            if instruction.opcode == "while":
                yield from self._loop(instruction)
            elif instruction.opcode == "conditional":
                branches = instruction.callees(r"\w+_computations?")
                yield Event(instruction, is_kernel=False)
                yield from max((list(self._events(name)) for name in branches), key=Count.of)
            elif instruction.opcode == "call":
                yield from self._events(*instruction.callees("to_apply"))
            elif instruction.opcode == "fusion":
                yield Event(instruction, True, self._fused_bytes(*instruction.callees("calls")))
            elif instruction.opcode not in _NO_KERNEL:
                read = sum(scope[name].bytes for name in instruction.operands)
                yield Event(instruction, True, read + instruction.bytes)

    def _fused_bytes(self, computation: str) -> int:
        """Inputs and outputs; of an array that is sliced or updated in place, only that part."""
        scope = self.computations[computation]
        *_, root = scope.values()
        moved, updated = root.bytes, None
        if root.opcode in _UPDATE_OPERAND:
            moved = scope[root.operands[_UPDATE_OPERAND[root.opcode]]].bytes
            updated = root.operands[0]
        for source in scope.values():
            if source.opcode == "parameter" and source.name != updated:
                readers = [i for i in scope.values() if source.name in i.operands]
                parts = [i.bytes if i.opcode in _PARTIAL_READS else source.bytes for i in readers]
                moved += min(source.bytes, sum(parts))
        return moved


def _repeated(events: list[Event], times: float) -> list[Event]:
    return [event._replace(times=event.times * times) for event in events]
