"""Every name, argument and flag of a release keeps working.

Each JSON file here is the API of one release, and is never edited. To add a release's:

    ./run python tests/released/test_api.py > tests/released/COMMIT.json
"""

import dataclasses
import enum
import inspect
import json
from pathlib import Path

import pytest
import typer

import eitopt as eit
from eitopt import paper, plugin, testing
from eitopt.cli import app

PINNED = {
    (file.stem, name): entry
    for file in sorted(Path(__file__).parent.glob("*.json"))
    for name, entry in json.loads(file.read_text()).items()
}


def arguments(function):
    """[name, kind, default] of each argument."""
    parameters = inspect.signature(function).parameters.values()
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in parameters
        if not each.name.startswith("_")
    ]


def described(name, thing, built=True):
    """The entries of a function, a constant, or a class with its members."""
    own = callable(thing) and "eitopt" in getattr(thing, "__module__", "")
    plain = not (inspect.isclass(thing) and issubclass(thing, enum.Enum | Exception))
    yield name, arguments(thing) if own and plain and built else None
    if own and inspect.isclass(thing):
        for base in (each for each in thing.__mro__ if "eitopt" in each.__module__):
            for member in {**vars(base), **inspect.get_annotations(base)}:
                if not member.startswith("_"):
                    value = getattr(thing, member, None)
                    yield (
                        f"{name}.{member}",
                        arguments(value) if inspect.isfunction(value) else None,
                    )
        if dataclasses.is_dataclass(thing):
            names = [each.name for each in dataclasses.fields(thing) if each.name[0] != "_"]
            yield from ((f"{name}: field {each}", None) for each in names)


def returned():
    """Objects that users get from functions, though their classes have no public name."""
    model = eit.Model(eit.disk(0.1, 8, 0.03, cell_size=0.03), 0.1)
    data = eit.simulate(model, 0.2, "trigonometric", noise=1e-3)
    problem = eit.ProblemFit(model, data)
    table = eit.compare(problem, "p0", eit.optimizer("lbfgsb", max_iterations=0), executor=1)
    return {
        "calibrate()": eit.calibrate(model.mesh, data),
        "check()": eit.check(None, data),
        "compare()": table,
        "compare()[0]": table[0],
        "kappa_test()": eit.kappa_test(problem, steps=[1e-3]),
        "misfit()": problem.misfit(eit.Control(0.2)),
        "pca.basis()": eit.parameterization("pca", samples=9).basis(model.mesh),
        "Result.history[0]": table[0].result.history[0],
    }


def api():
    entries = {}
    for module in eit, paper, plugin, testing:
        for name in module.__all__:
            thing = getattr(module, name)
            # Only `solve` makes an `Objective`.
            entries |= described(f"{module.__name__}.{name}", thing, thing is not plugin.Objective)
    for name, value in returned().items():
        entries |= described(name, type(value), built=False)
    for kind, parts in eit.plugins().items():
        entries |= {f"{kind} {name}": arguments(part) for name, part in parts.items()}
    for name, command in typer.main.get_command(app).commands.items():
        for flag in command.params:
            for spelling in *flag.opts, *flag.secondary_opts:
                default = None if flag.required else repr(flag.default)
                entries[f"eitopt {name} {spelling}"] = [[str(flag.nargs), "KEYWORD_ONLY", default]]
    return entries


def breaks(old, new):
    """Why a call with the `old` arguments may not do the same with the `new` ones."""
    now = {name: (index, kind, default) for index, (name, kind, default) in enumerate(new)}
    for index, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
        elif kind == "VAR_KEYWORD" == now[name][1]:  # it is always last, and has no default
            continue
        elif kind != "KEYWORD_ONLY" and now[name][:2] != (index, kind):
            yield f"{name} has moved"
        elif default not in (None, now[name][2]):
            yield f"{name} has another default"
    for name in now.keys() - {each[0] for each in old}:
        if now[name][2] is None and not now[name][1].startswith("VAR"):
            yield f"{name} is new and required"


def test_every_released_name_argument_and_flag_is_still_there():
    today = api()
    assert len(PINNED) > 500
    assert [key for key in PINNED if key[1] not in today] == []
    assert [
        (*key, reason)
        for key, old in PINNED.items()
        if old is not None
        for reason in breaks(old, today[key[1]])
    ] == []


@pytest.mark.parametrize(
    ("new", "reason"),
    [
        (lambda a: 0, "b is gone"),
        (lambda a, *, b=1: 0, "b has moved"),
        (lambda a, b=2: 0, "b has another default"),
        (lambda a, b=1, *, c: 0, "c is new and required"),
    ],
)
def test_a_break_is_noticed(new, reason):
    assert list(breaks(arguments(lambda a, b=1: 0), arguments(new))) == [reason]


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in sorted(api().items()))
    print("{", ",\n".join(lines), "}", sep="\n")
