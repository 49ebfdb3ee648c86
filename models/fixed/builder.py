"""The builder that an algorithm is written against."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from tapwright.models.errors import InputError
from tapwright.models.fixed.datapath import (
    Datapath,
    History,
    Kind,
    Operation,
    Output,
    Rate,
    Role,
    Site,
    valid_flag,
)
from tapwright.models.fixed.format import FLAG, Format
from tapwright.models.fixed.signal import Signal, Terms

Value = Any
"""A signal, a number, or an array of either."""

_LITERAL_BITS = 24
_FIELD_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*", re.ASCII)


class State:
    """A value kept from one step to the next. Read `value`, then call `update` once."""

    def __init__(self, value: Value, store: Callable[[Value], Value]) -> None:
        self.value = value
        self._store = store

    def update(self, value: Value) -> Value:
        """Quantize `value`, keep it for the next step, and return it as kept."""
        return self._store(value)


class Builder:
    """Describes one step of an algorithm. Arithmetic on its signals is exact.

    Methods take arrays as well as scalars; an array's elements are named `name[i]` or
    `name[i,j]`, and each may get its own binary point. Methods with `**options` pass them to
    `Site`: `format`, `rounding`, `overflow`, `clips`, `bound`, `gain`, `nonnegative`,
    `aligned`, `essential`. Using a name again shares its format.
    """

    def __init__(self, *, channels: int = 1, reload: bool = False) -> None:
        self.reload = reload
        """Whether coefficients are writable at run time."""
        self._datapath = Datapath(channels=channels)
        self._nodes: dict[Operation, int] = {}
        self._line_of_node: dict[int, int] = {}

    def change_rate(self, inputs: int, due: Sequence[int], *, lead: int = 0) -> None:
        """Make a step take several samples or give several; see `Rate`. Call this first.

        `input` then returns, and `output` takes, one value for each sample of the step.
        """
        self._datapath.rate = Rate(inputs, tuple(due), lead)

    def hint(self, key: str, value: Any) -> None:
        """Leave plain data for a back end. A hint never changes a result."""
        self._datapath.hints[key] = value

    def input(self, name: str, group: str = "input", **options: Any) -> Value:
        """Declare the next input field."""
        self._check_field_name(name, self._datapath.input_fields)
        self._datapath.columns.append(name)
        return self._field(self._site(name, group, "input", options))

    def optional_input(
        self, name: str, group: str = "input", **options: Any
    ) -> tuple[Value, Value]:
        """An input that may be missing (NaN in files): its value, and a flag that it is there."""
        value = self.input(name, group, **options)
        self._datapath.optional.append(name)
        return value, self._field(self._site(valid_flag(name), group, "input", {"format": FLAG}))

    def output(self, name: str, value: Value, group: str = "output", **options: Any) -> Value:
        """Quantize `value` and declare it as the next output field."""
        self._check_field_name(name, [output.name for output in self._datapath.outputs])
        samples = np.asarray(value, dtype=object)
        expected = self._datapath.rate.outputs
        if samples.size != expected:
            raise InputError(f"output '{name}' needs {expected} value a step, not {samples.size}")
        site = self._site(f"output.{name}", group, "signal", options)
        quantized = _each(lambda sample: self._apply("quantize", sample, site=site), samples)
        nodes = [self.node_of(sample) for sample in np.ravel(quantized)]
        self._datapath.outputs.append(Output(name, site, nodes))
        return quantized

    def coefficient(
        self, name: str, value: Value, group: str = "coefficients", **options: Any
    ) -> Value:
        """Real constants, rounded to their group's format; writable if `reload` is set."""

        def one(element: str, number: float) -> Signal:
            if not math.isfinite(number):
                raise InputError(f"{element} is {number}, but a coefficient must be finite")
            settings = {"writable": self.reload, "values": (float(number),), **options}
            site = self._site(element, group, "constant", settings)
            if number == 0 and not settings["writable"]:
                return Signal(self, {})
            return self._apply("constant", site=site)

        return _each_named(name, one, value)

    def matrix(self, name: str, value: Value, group: str = "coefficients", **options: Any) -> Value:
        """Like `coefficient`, but unless they are writable, entries 0, 1 and -1 are structure.

        They stay exact whatever the group's format, and have no site.
        """
        writable = options.get("writable", self.reload)

        def one(element: str, number: float) -> Value:
            if number in (0, 1, -1) and not writable:
                return self.signal(number)
            return self.coefficient(element, number, group, **options)

        return _each_named(name, one, value)

    def parameter(self, name: str, value: Value, group: str, **options: Any) -> Value:
        """Like `coefficient`, but always writable at run time."""
        return self.coefficient(name, value, group, writable=True, **options)

    def state(
        self,
        name: str,
        initial: Value = 0.0,
        group: str = "state",
        *,
        exposed: bool = False,
        **options: Any,
    ) -> State:
        """State shaped like `initial`. If `exposed`, the register bus can read and write it."""

        def declare(element: str, start: float) -> History:
            site = self._site(element, group, "signal", {"values": (float(start),), **options})
            return History(element, None, site, float(start), exposed)

        lines = _each_named(name, declare, initial)
        indices = _each(self._add_line, lines)
        value = _each(lambda index: self._apply("past", index=index, steps=1), indices)

        def store(update: Value) -> Value:
            if np.shape(update) != np.shape(initial):
                raise InputError(
                    f"state '{name}' has shape {np.shape(initial)}, "
                    f"but its update has {np.shape(update)}"
                )
            return _each(self._close_line, indices, update)

        return State(value, store)

    def delay_line(self, name: str, length: int, group: str = "state", **options: Any) -> State:
        """A line inside a feedback loop. `value[k]` is what `update` got `k + 1` steps ago."""
        index = self._add_line(History(name, None, self._site(name, group, "signal", options)))
        past = [self._apply("past", index=index, steps=k + 1) for k in range(length)]
        return State(np.array(past, dtype=object), lambda value: self._close_line(index, value))

    def delay(self, value: Value, steps: int = 1) -> Value:
        """`value` as it was `steps` steps ago; zero before the first."""
        if steps < 0:
            raise InputError(f"a delay cannot be negative, but it is {steps}")
        return _each(lambda element: self._delayed(self.signal(element), steps), value)

    def taps(self, value: Value, count: int) -> Value:
        """A tapped delay line: `value` now, then its `count - 1` past values."""
        return np.array([self.delay(value, steps) for steps in range(count)], dtype=object)

    def dot(self, left: Value, right: Value) -> Signal:
        """`left @ right` for two vectors, in time linear in their length."""
        terms: Terms = {}
        for a, b in zip(left, right, strict=True):
            for nodes, weight in (self.signal(a) * b).terms.items():
                terms[nodes] = terms.get(nodes, 0) + weight
        return Signal(self, {nodes: weight for nodes, weight in terms.items() if weight})

    def quantize(self, name: str, value: Value, group: str, **options: Any) -> Value:
        """Round to the group's format: with `divide`, the only step that loses information."""

        def one(element: str, number: Value) -> Signal:
            if self.signal(number).is_zero:
                return Signal(self, {})
            return self._apply(
                "quantize", number, site=self._site(element, group, "signal", options)
            )

        return _each_named(name, one, value)

    def narrow(self, name: str, value: Value, group: str, **options: Any) -> Value:
        """Like `quantize`, but an element that only copies an earlier value is left as it is."""

        def one(element: str, number: Value) -> Value:
            signal = self.signal(number)
            return signal if signal.is_copy else self.quantize(element, signal, group, **options)

        return _each_named(name, one, value)

    def divide(
        self, name: str, numerator: Value, denominator: Value, group: str, **options: Any
    ) -> Value:
        """The correctly rounded quotient. It saturates, as does a division by zero."""

        def one(element: str, top: Value, bottom: Value) -> Signal:
            if self.signal(top).is_zero:
                return Signal(self, {})
            site = self._site(element, group, "signal", {**options, "overflow": "saturate"})
            return self._apply("divide", top, bottom, site=site)

        return _each_named(name, one, numerator, denominator)

    def lookup(
        self, name: str, table: Value, index: Value, group: str = "coefficients", **options: Any
    ) -> Value:
        """`table[index]` for an integer signal. Past either end, the end's entry repeats."""
        entries = tuple(float(entry) for entry in table)
        if not entries or not all(map(math.isfinite, entries)):
            raise InputError(f"table '{name}' needs at least one entry, and finite ones")
        site = self._site(name, group, "constant", {"values": entries, **options})
        return _each(lambda position: self._apply("lookup", position, site=site), index)

    def less(self, left: Value, right: Value) -> Value:
        """1 where `left < right`, else 0."""
        return _each(lambda a, b: self._apply("negative", self.signal(a) - b), left, right)

    def equal(self, left: Value, right: Value) -> Value:
        return _each(lambda a, b: self._apply("zero", self.signal(a) - b), left, right)

    def where(self, condition: Value, if_true: Value, if_false: Value) -> Value:
        """`if_true` where `condition` is not zero, else `if_false`."""

        def one(flag: Value, first: Value, second: Value) -> Signal:
            if self.signal(first).terms == self.signal(second).terms:
                return self.signal(first)
            return self._apply("select", flag, first, second)

        return _each(one, condition, if_true, if_false)

    def minimum(self, left: Value, right: Value) -> Value:
        left, right = self.keep(left), self.keep(right)
        return self.where(self.less(left, right), left, right)

    def maximum(self, left: Value, right: Value) -> Value:
        left, right = self.keep(left), self.keep(right)
        return self.where(self.less(left, right), right, left)

    def keep(self, value: Value) -> Value:
        """The same exact value, computed once however many sums go on to use it."""

        def one(element: Value) -> Signal:
            signal = self.signal(element)
            is_number = set(signal.terms) <= {()}
            return signal if is_number else self._of_node(self.node_of(signal))

        return _each(one, value)

    def signal(self, value: Value) -> Signal:
        """A scalar as a signal. A number that needs many bits becomes a coefficient."""
        if isinstance(value, Signal):
            return value
        if isinstance(value, int | np.integer):
            return Signal(self, {(): Fraction(int(value))} if value else {})
        number = float(value)
        if math.ldexp(math.frexp(number)[0], _LITERAL_BITS).is_integer():
            return Signal(self, {(): Fraction(number)} if number else {})
        return self.signal(self.coefficient(repr(number), number, writable=False))

    def node_of(self, value: Value) -> int:
        """The index of the operation that computes a scalar."""
        terms = self.signal(value).terms
        if len(terms) == 1:
            [(nodes, weight)] = terms.items()
            if weight == 1 and len(nodes) == 1:
                return nodes[0]
        args = tuple(sorted({node for nodes in terms for node in nodes}))
        ordered = tuple((terms[nodes], nodes) for nodes in sorted(terms))
        return self._add(Operation("sum", args, terms=ordered))

    def finish(self) -> Datapath:
        """Check that the description is whole, and return it."""
        if not self._datapath.columns or not self._datapath.outputs:
            raise InputError("a datapath needs at least one input and one output")
        if self._datapath.channels > 1 and self._datapath.rate != Rate():
            raise InputError("this model cannot both change the rate and interleave channels")
        for line in self._datapath.lines:
            if line.source is None:
                raise InputError(f"state '{line.name}' is never updated")
        return self._datapath

    def _add(self, operation: Operation) -> int:
        operations = self._datapath.operations
        index = self._nodes.setdefault(operation, len(operations))
        if index == len(operations):
            operations.append(operation)
        return index

    def _of_node(self, node: int) -> Signal:
        return Signal(self, {(node,): Fraction(1)})

    def _apply(self, kind: Kind, *args: Value, **details: Any) -> Signal:
        nodes = tuple(self.node_of(arg) for arg in args)
        return self._of_node(self._add(Operation(kind, nodes, **details)))

    def _site(self, name: str, group: str, role: Role, options: dict[str, Any]) -> str:
        site = Site(name, group, role, **options)
        if site.format is not None:
            site = replace(site, format=Format.parse(site.format))
        known = self._datapath.sites.setdefault(name, site)
        differs = (known.group, known.role, known.format) != (group, role, site.format)
        if differs or (role == "constant" and known.values != site.values):
            raise InputError(f"the name '{name}' is used for two different things")
        return name

    def _field(self, site: str) -> Value:
        count = self._datapath.rate.inputs
        samples = [self._apply("input", site=site, index=beat) for beat in range(count)]
        return samples[0] if count == 1 else np.array(samples, dtype=object)

    def _add_line(self, line: History) -> int:
        self._datapath.lines.append(line)
        return len(self._datapath.lines) - 1

    def _close_line(self, index: int, value: Value) -> Signal:
        line = self._datapath.lines[index]
        if line.source is not None:
            raise InputError(f"state '{line.name}' is updated twice")
        stored = self._apply("quantize", value, site=line.site)
        line.source = self.node_of(stored)
        return stored

    def _delayed(self, value: Signal, steps: int) -> Signal:
        if steps == 0 or value.is_zero:
            return value
        node = self.node_of(value)
        operation = self._datapath.operations[node]
        if operation.kind == "past" and not self._datapath.lines[operation.index].site:
            return self._apply("past", index=operation.index, steps=operation.steps + steps)
        if node not in self._line_of_node:
            name = operation.site or f"delay{len(self._line_of_node)}"
            self._line_of_node[node] = self._add_line(History(name, node))
        return self._apply("past", index=self._line_of_node[node], steps=steps)

    @staticmethod
    def _check_field_name(name: str, taken: Sequence[str]) -> None:
        if not _FIELD_NAME.fullmatch(name):
            raise InputError(f"field name {name!r} must be a letter, then letters, digits or _")
        if name in taken:
            raise InputError(f"field '{name}' is declared twice")


def _each(function: Callable[..., Any], *values: Value) -> Value:
    return _each_named("", lambda _name, *elements: function(*elements), *values)


def _each_named(name: str, function: Callable[..., Any], *values: Value) -> Value:
    """Apply `function(element's name, *elements)` across broadcast arrays, or to scalars."""
    arrays = np.broadcast_arrays(*(np.asarray(value, dtype=object) for value in values))
    if arrays[0].ndim == 0:
        return function(name, *(array.item() for array in arrays))
    result = np.empty(arrays[0].shape, dtype=object)
    for index in np.ndindex(result.shape):
        element = f"{name}[{','.join(map(str, index))}]"
        result[index] = function(element, *(array[index] for array in arrays))
    return result
