"""Change one argument of a public function at a time, and see that it is applied or explained."""

import inspect
import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

SAME_BY_DESIGN = {"verbose", "n_cores"}  # they change how the work is done, never its result


@dataclass(frozen=True)
class Told:
    """A value that changes no figure, and the words in which the user learns of that."""

    value: object
    words: str


@dataclass(frozen=True)
class Call:
    """A function, sound arguments for it, and another value for each of its arguments."""

    function: object
    usual: dict
    others: dict = field(default_factory=dict)

    def arguments(self):
        parameters = inspect.signature(self.function).parameters.values()
        return [p.name for p in parameters if p.name not in SAME_BY_DESIGN]

    def run(self, **changes):
        """The result's figures, and everything that the user is told."""
        given = self.usual | changes
        given |= given.pop("updates", {})
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = self.function(**given)
        printout = result.printout() if hasattr(result, "printout") else None
        warned = [str(warning.message) for warning in caught]
        return figures(result), warned, " ".join(repr(printout).split())

    def check(self, name):
        assert name in self.others, f"`{name}` has no case"
        (before, warned, _), other = self.run(), self.others[name]
        assert not warned
        if isinstance(other, Told):
            _, warned, printed = self.run(**{name: other.value})
            assert other.words in " ".join([*warned, printed])
        else:
            assert self.run(**{name: other})[0] != before


def figures(result):
    """What was computed, without the sentences and fields that only repeat the arguments."""
    if isinstance(result, pd.DataFrame):
        return result.to_csv()
    if isinstance(result, Figure):
        drawn = [line.get_xydata().tolist() for ax in result.axes for line in ax.lines]
        drawn += [text.get_text() for ax in result.axes for text in ax.texts]
        return repr([drawn, [ax.get_title() for ax in result.axes]])
    if not hasattr(result, "printout"):
        return repr(np.asarray(result).tolist())
    computed = ("table", "grid", "summary", "enrollment", "conditional_power", "I1_eff", "I2_eff")
    parts = [getattr(result, name) for name in computed if hasattr(result, name)]
    parts += [result.exact.table] if hasattr(result, "exact") else []
    return [figures(part) for part in parts] or repr(result)


def every_argument(calls):
    """The pairs of a call's name and one of its arguments."""
    return [(key, name) for key, call in calls.items() for name in call.arguments()]


def without_a_call(calls, namespace, *results):
    """The public functions, and the results' methods with arguments, that `calls` leaves out."""
    public = [getattr(namespace, name) for name in namespace.__all__]
    for result in results:
        names = [name for name in dir(result) if not name.startswith("_")]
        methods = filter(inspect.ismethod, (getattr(result, name) for name in names))
        public += [method for method in methods if inspect.signature(method).parameters]
    covered = {call.function.__qualname__ for call in calls.values()}
    return sorted({function.__qualname__ for function in public} - covered)
