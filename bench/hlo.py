"""An estimate of what a generation costs a T4, read from XLA's optimised text.

A fusion takes the time that XLA's cost model gives it. Any other kernel takes as long as its bytes
or its arithmetic do. Launches and the host's waits cost a fixed time each.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from trips import ENTERED, Tally

LAUNCH, WAIT = 2, 20  # microseconds
BYTES, OPERATIONS = 320e3, 4e6  # in a microsecond
_EXCHANGE = 5  # operations for each array in a step of a sorting network
_ABSURD = 1e6  # microseconds, as the model says of a fusion that it cannot judge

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

    @property
    def sizes(self) -> list[int]:
        """Of its first array."""
        return list(map(int, re.findall(r"\d+", self.shape.partition("[")[2].partition("]")[0])))

    @property
    def site(self) -> str:
        """As `trips.labelled` names a loop or a conditional."""
        return ["", *re.findall(r"site\d+", self.attributes)][-1]

    def callees(self, role: str) -> list[str]:
        """The computations that it names in the attributes that match `role`."""
        lists = re.findall(rf"\b(?:{role})=(\{{[^}}]*\}}|%[\w.-]+)", self.attributes)
        return re.findall(r"%([\w.-]+)", " ".join(lists))


class Event(NamedTuple):
    """A kernel, or else a decision, for which the host waits."""

    instruction: Instruction
    is_kernel: bool
    bytes: int = 0
    microseconds: float = WAIT
    times: float = 1


class Cost(NamedTuple):
    microseconds: float
    kernels: float
    megabytes: float
    waits: float

    @classmethod
    def of(cls, events: list[Event]) -> "Cost":
        return cls(
            sum(event.times * event.microseconds for event in events),
            sum(event.times for event in events if event.is_kernel),
            sum(event.times * event.bytes for event in events) / 1e6,
            sum(event.times for event in events if not event.is_kernel),
        )


class Program:
    """A compiled module, whose loops and branches are taken as often as a tally says.

    Without one, a conditional counts as its dearest branch, and an open loop as one trip.
    """

    def __init__(self, text: str, tally: Tally | None = None) -> None:
        self.tally = tally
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
                return _repeated(self._trip(loop), 1 / block)
        return max(map(self._trip, loops), key=Cost.of)

    def _loops(self, computation: str) -> list[Instruction]:
        return [i for i in self.computations[computation].values() if i.opcode == "while"]

    def _share(self, control: Instruction, branch: int) -> float:
        """How often a branch or a body is taken, for each time that it is reached."""
        assert self.tally is not None
        assert control.site, control
        return self.tally[control.site, branch] / max(self.tally[control.site, ENTERED], 1)

    def _test(self, loop: Instruction) -> list[Event]:
        return [*self._events(*loop.callees("condition")), Event(loop, is_kernel=False)]

    def _trip(self, loop: Instruction) -> list[Event]:
        return [*self._test(loop), *self._events(*loop.callees("body"))]

    def _loop(self, loop: Instruction) -> list[Event]:
        if loop.trips is not None:
            return _repeated(list(self._events(*loop.callees("body"))), loop.trips)
        if self.tally is None:
            return self._trip(loop)
        return [*_repeated(self._trip(loop), self._share(loop, 0)), *self._test(loop)]

    def _branches(self, conditional: Instruction) -> list[Event]:
        names = conditional.callees("branch_computations|false_computation")
        branches = [
            list(self._events(name)) for name in names + conditional.callees("true_computation")
        ]
        if self.tally is None:
            return max(branches, key=Cost.of)
        shares = (_repeated(each, self._share(conditional, i)) for i, each in enumerate(branches))
        return [event for events in shares for event in events]

    def _events(self, computation: str) -> Iterator[Event]:
        scope = self.computations[computation]
        for instruction in scope.values():
            if instruction.opcode == "while":
                yield from self._loop(instruction)
            elif instruction.opcode == "conditional":
                yield Event(instruction, is_kernel=False)
                yield from self._branches(instruction)
            elif instruction.opcode == "call":
                yield from self._events(*instruction.callees("to_apply"))
            elif instruction.opcode not in _NO_KERNEL:
                inputs = [scope[name] for name in instruction.operands]
                if instruction.opcode == "fusion":
                    moved = self._fused_bytes(*instruction.callees("calls"))
                else:
                    moved = instruction.bytes + sum(each.bytes for each in inputs)
                yield Event(
                    instruction, True, moved, LAUNCH + _duration(instruction, inputs, moved)
                )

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


def _duration(kernel: Instruction, inputs: list[Instruction], moved: int) -> float:
    modelled = re.search(r"exec_time_us\W+([\d.e+-]+)", kernel.attributes)
    if modelled and float(modelled[1]) < _ABSURD:
        return float(modelled[1])
    operations = 0.0
    if kernel.opcode == "sort":  # a bitonic network
        axis = int(kernel.attributes.partition("dimensions={")[2].partition("}")[0])
        levels = (kernel.sizes[axis] - 1).bit_length()
        operations = math.prod(kernel.sizes) * math.comb(levels + 1, 2) * _EXCHANGE * len(inputs)
    elif kernel.opcode == "dot" or re.search("gemm|matmul", kernel.attributes):
        batch = (
            kernel.sizes[0] if len(kernel.sizes) > 2 else 1
        )  # the three hold it, and each side twice
        operations = 2 * math.sqrt(
            math.prod(math.prod(a.sizes) for a in (kernel, *inputs[:2])) / batch
        )
    return max(moved / BYTES, operations / OPERATIONS)


def _repeated(events: list[Event], times: float) -> list[Event]:
    return [event._replace(times=event.times * times) for event in events]
