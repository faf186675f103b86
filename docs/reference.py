"""Writes api.md from the docstrings: `./run python docs/reference.py`.

It reads the source and imports none of it, so the PyTorch and JAX layers need not be installed.
"""

import logging
from collections.abc import Iterator
from pathlib import Path

import griffe

ROOT = Path(__file__).parents[1]
MODULES = "plugin", "testing", "paper", "studies.metrics", "torch", "jax"
RETURNED = (
    "measurements.linearize.Linearization",
    "calibration.calibration.Calibration",
    "inference.likelihood.Likelihood",
    "inference.posterior.Posterior",
    "calibration.check.Report",
    "recordings.series.Series",
    "measurements.timeline.Timeline",
    "recordings.spans.BadSpan",
    "recordings.breathing.Breathing",
    "recordings.heartbeat.Heartbeat",
    "recordings.peep.PeepTrial",
    "studies.roc.Roc",
    "tissues.breasts.Breast",
    "optimize.kappa.KappaTest",
    "optimize.result.Iteration",
    "studies.comparison.Comparison",
    "studies.comparison.Row",
    "studies.benchmark.Benchmark",
    "studies.summary.Summary",
    "studies.summary.Estimate",
    "studies.training.TrainingSet",
)


def signature(thing) -> str:
    words, keywords = [], False
    for each in thing.parameters:
        stars = {"variadic positional": "*", "variadic keyword": "**"}.get(each.kind.value, "")
        if each.kind.value == "keyword-only" and not keywords:
            words.append("*")
        keywords |= each.kind.value == "keyword-only" or stars == "*"
        if each.name != "self":
            default = f"={each.default}" if each.default is not None and not stars else ""
            words.append(f"{stars}{each.name}{default}")
    return f"{thing.name}({', '.join(words)})"


def paragraphs(thing) -> Iterator[str]:
    for section in thing.docstring.parse("google") if thing.docstring else ():
        if isinstance(section.value, str):
            yield section.value
        else:
            yield "\n".join(
                f"- `{getattr(each, 'name', None) or each.annotation}`: "
                + " ".join(each.description.split())
                for each in section.value
            )


def entry(thing, title: str | None = None) -> Iterator[str]:
    yield f"### {title or thing.name}"
    if not (thing.is_attribute or thing.is_module) and (
        thing.is_function or len(thing.parameters) > 1
    ):
        yield f"`{signature(thing)}`"
    yield from paragraphs(thing)
    for name, member in thing.members.items() if thing.is_class else ():
        if name[0] != "_" and member.docstring:
            head = signature(member) if member.is_function else name
            first, *rest = paragraphs(member)
            yield from (f"**`.{head}`** {first}", *rest)


def reference() -> str:
    logging.getLogger("griffe").setLevel(logging.ERROR)
    loader = griffe.GriffeLoader(search_paths=[ROOT, ROOT / "plugins"], allow_inspection=False)
    package, builtin = loader.load("eitopt"), loader.load("eitopt_plugins")
    blocks = [
        "# API reference",
        "Generated from the docstrings. There are m electrodes, c cells, d dimensions, p patterns, "
        "k channels and n measured values. Units are SI.",
        "## eitopt",
    ]
    for name, member in sorted(package.members.items(), key=lambda item: item[0].lower()):
        if member.is_alias and member.target_path.startswith("eitopt."):
            blocks += entry(member.final_target, name)
    blocks.append("## What those return")
    for path in RETURNED:
        blocks += entry(package[path])
    for module in map(package.get_member, MODULES):
        blocks += [f"## {module.path}", *paragraphs(module)]
        for member in map(module.get_member, map(str, module.exports)):
            blocks += entry(member.final_target if member.is_alias else member)
    blocks.append("## Built-in parts")
    for member in builtin.members.values():
        if member.is_alias and member.target_path.startswith("eitopt_plugins."):
            blocks += entry(member.final_target)
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    (ROOT / "docs" / "api.md").write_text(reference())
