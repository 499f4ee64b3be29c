"""MkDocs hooks for `make docs`: the README as the first page, and a reference that is made from the docstrings.

A warning fails the build. One is given for each public name that has no docstring.
"""

import argparse
import dataclasses
import functools
import inspect
import logging
import re
from pathlib import Path

from mkdocs.structure.files import File

import prmsmat_jax as pm
from prmsmat_jax.cli.parser import build_parser

ROOT = Path(__file__).parent.parent
LOG = logging.getLogger("mkdocs.hooks")
CONSTANTS = {
    "PRESETS": "The paper's designs, by the names that `Design.preset` takes: " + ", ".join(pm.PRESETS) + ".",
    "__version__": "The release, as text.",
}
# By the start of the module that defines a name. The first that fits is its section.
SECTIONS = {
    ("reading", "data", "simulation.trials.demo"): "Data",
    ("api", "analyses"): "Analyses",
    (): "Results",
    ("simulation.designs",): "Designs",
    ("simulation.planning", "simulation.looks", "inference.spending"): "Planning",
    ("simulation",): "Studies",
    ("report",): "Pages",
    ("core",): "Your own JAX code",
    ("",): "General",
}
# Members that the library's own rooms use, and that a user has no need of.
FOR_THE_LIBRARY = {"sections", "check_horizons", "check_arguments", "arguments", "parameters", "planner", "monitoring"}
FOR_THE_LIBRARY |= {"analysis", "resampler", "judged", "finite_replicates", "further_tests", "table"}
# Of these classes, only the members listed are for users.
OF_A_TRIAL = {"describe", "from_cohort", "grid", "plot", "preset", "replace", "to_toml"}
OF_A_COHORT = {"as_of", "describe", "from_panel", "plot", "summary", "to_frame", "to_panel", "default_horizon", "entry"}
ONLY = {pm.Design: OF_A_TRIAL, pm.Scenario: OF_A_TRIAL, pm.Cohort: OF_A_COHORT, pm.Panel: {"from_arrays"}, pm.Looks: ()}


def is_a_result(thing):
    return inspect.isclass(thing) and issubclass(thing, pm.Result | pm.Workup)


def section_of(name):
    if is_a_result(getattr(pm, name)):
        return "Results"
    module = getattr(getattr(pm, name), "__module__", "").removeprefix("prmsmat_jax.")
    return "Designs" if name == "PRESETS" else next(title for own, title in SECTIONS.items() if module.startswith(own))


def own_docstring(thing):
    """Not one that it inherits, nor the one that a dataclass makes up from its fields."""
    text = vars(thing).get("__doc__") if inspect.isclass(thing) else thing.__doc__
    is_made_up = inspect.isclass(thing) and (text or "").startswith(f"{thing.__name__}(")
    return "" if is_made_up else inspect.cleandoc(text or "")


def signature(name, thing):
    """One argument a line, with the annotations as the source has them."""
    lines, is_keyword_only = [], False
    found = inspect.signature(thing)
    for parameter in found.parameters.values():
        if parameter.name == "self":
            continue
        if parameter.kind is parameter.KEYWORD_ONLY and not is_keyword_only:
            lines.append("*")
            is_keyword_only = True
        text = "**" * (parameter.kind is parameter.VAR_KEYWORD) + "*" * (parameter.kind is parameter.VAR_POSITIONAL)
        text += parameter.name
        if isinstance(parameter.annotation, str) and parameter.kind is not parameter.VAR_KEYWORD:
            text += f": {parameter.annotation}"
        lines.append(text + ("" if parameter.default is parameter.empty else f" = {parameter.default!r}"))
    gives = f" -> {found.return_annotation}" if isinstance(found.return_annotation, str) else ""
    text = f"{name}({', '.join(lines)}){gives}"
    if len(text) > 80:
        text = f"{name}(\n" + "".join(f"    {line},\n" for line in lines) + f"){gives}"
    return f"```python\n{text}\n```"


def prose(text):
    """Outside code, a star or an angle bracket stands for itself."""
    parts = text.replace("::\n", ":\n").split("`")
    return "`".join(
        part if i % 2 else re.sub(r"([*\[])", r"\\\1", part).replace("<", "&lt;") for i, part in enumerate(parts)
    )


def as_markdown(docstring):
    """From paragraphs, and then sections of `name : description` or of examples."""
    body, *parts = re.split(r"\n*^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.M)
    blocks = [
        block if block.startswith("    ") else prose(block) for block in body.replace("::\n", ":\n").split("\n\n")
    ]
    for heading, text in zip(parts[::2], parts[1::2], strict=True):
        if not (heading == "Other Parameters" and "Parameters" in parts):  # they go on from the others
            blocks.append(f"**{heading.removeprefix('Other ')}**")
        if heading == "Examples":
            blocks.append(f"```pycon\n{text}\n```")
            continue
        for entry in re.split(r"\n(?=\S)", text.strip()):
            names, colon, meaning = " ".join(entry.split()).partition(" : ")
            term = ", ".join(f"`{name}`" for name in names.split(", "))
            blocks.append(f"{term}\n: {prose(meaning)}" if colon else prose(names))
    return "\n\n".join(blocks)


def members(kind):
    """The methods and properties that have a docstring, with those that it inherits from the library's classes."""
    found = {}
    for owner in reversed(kind.__mro__):
        if owner.__module__.startswith("prmsmat_jax"):
            found |= {name: member for name, member in vars(owner).items() if not name.startswith("_")}
    for name, member in sorted(found.items()):
        is_property = isinstance(member, property | functools.cached_property)
        is_shown = name in ONLY[kind] if kind in ONLY else name not in FOR_THE_LIBRARY
        if not (is_shown and (is_property or inspect.isroutine(getattr(kind, name)))):
            continue
        if text := inspect.getdoc(member if is_property else getattr(kind, name)):
            yield f"## .{name}" + ("" if is_property else "()")
            yield from [] if is_property else [signature(name, getattr(kind, name))]
            yield as_markdown(text)


def docstring_of(name):
    return CONSTANTS.get(name) or own_docstring(getattr(pm, name))


def results_of(function):
    named = re.findall(r"\w+", str(inspect.signature(function).return_annotation))
    return [name for name in named if is_a_result(getattr(pm, name, None))]


def members_of_a_result(kind):
    """What its bases say, what it holds, and which functions give it."""
    bases = [base for base in kind.__mro__[1:] if base.__name__ in ("Balanced", "EqualityResult")]
    fields = [field.name for field in dataclasses.fields(kind) if field.name[0] != "_"]
    functions = [name for name in pm.__all__ if inspect.isfunction(getattr(pm, name))]
    givers = [f"`pm.{name}`" for name in functions if kind.__name__ in results_of(getattr(pm, name))]
    return [
        *(as_markdown(own_docstring(base)) for base in bases),
        "It holds " + ", ".join(f"`.{name}`" for name in fields if name not in FOR_THE_LIBRARY) + ".",
        *([f"It comes from {', '.join(givers)}."] if givers else []),
    ]


def page_of(name):
    thing = getattr(pm, name)
    if not (text := docstring_of(name)):
        LOG.warning("The public name %s has no docstring.", name)
    is_made_by_users = inspect.isfunction(thing) or thing in (pm.Design, pm.Scenario, pm.Looks)
    summary, _, details = as_markdown(text).partition("\n\n")
    blocks = [f"# `{name}`", summary, *([signature(f"pm.{name}", thing)] if is_made_by_users else [])]
    if inspect.isfunction(thing) and (results := results_of(thing)):
        blocks.append("Its result: " + " or ".join(f"`{result}`" for result in results) + ".")
    blocks.append(details)
    if is_a_result(thing):
        blocks += members_of_a_result(thing)
    return "\n\n".join([*blocks, *(members(thing) if inspect.isclass(thing) else ())])


def file_of(name):
    """Some disks do not tell `Looks` from `looks`."""
    return f"reference/{name.strip('_')}{'-class' * inspect.isclass(getattr(pm, name))}.md"


def by_section():
    """Functions before classes."""
    names = sorted(pm.__all__, key=lambda name: (not inspect.isfunction(getattr(pm, name)), name))
    return {title: [name for name in names if section_of(name) == title] for title in SECTIONS.values()}


def index():
    blocks = ["# Reference", "All that `import prmsmat_jax as pm` gives. `help(pm.NAME)` shows the same text."]
    for title, names in by_section().items():
        firsts = (" ".join(docstring_of(name).partition("\n\n")[0].split()).replace("|", r"\|") for name in names)
        rows = (f"| `pm.{name}` | {prose(first)} |" for name, first in zip(names, firsts, strict=True))
        blocks += [f"## {title}", "\n".join(["| name | what it is |", "| --- | --- |", *rows])]
    commands = (f"- [`prmsmat {name}`]({Path(path).name})" for name, path, _ in command_pages())
    return "\n\n".join([*blocks, "## Commands", "\n".join(commands)])


def command_pages():
    """Each command's name, the path of its page, and that page: its own --help."""
    (commands,) = build_parser()._subparsers._group_actions
    for name, parser in commands.choices.items():
        parser.formatter_class = functools.partial(argparse.HelpFormatter, width=76)
        yield name, f"reference/prmsmat-{name}.md", f"# `prmsmat {name}`\n\n```text\n{parser.format_help()}```"


def on_config(config):
    sections = [{title: [{name: file_of(name)} for name in names]} for title, names in by_section().items()]
    sections.append({"Commands": [{name: path} for name, path, _ in command_pages()]})
    config.nav = [*config.nav, {"Reference": [{"All names": "reference/index.md"}, *sections]}]


def on_files(files, config):
    pages = {"index.md": (ROOT / "README.md").read_text(encoding="utf-8"), "reference/index.md": index()}
    pages["CHANGELOG.md"] = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    pages |= {file_of(name): page_of(name) for name in pm.__all__}
    pages |= {path: text for _, path, text in command_pages()}
    for path, text in pages.items():
        files.append(File.generated(config, path, content=text))
    for path in (ROOT / "notebooks").glob("*.ipynb"):
        files.append(File.generated(config, f"notebooks/{path.name}", abs_src_path=str(path)))


def on_page_markdown(markdown, page, **_):
    """Turn what suits a clone into what suits the site, and link each public name to its page."""
    path, own = page.file.src_uri, page.file.name.removesuffix("-class")
    markdown = re.sub(r'(?<=[("])(docs/|\.\./(?=notebooks/))', "", markdown)
    markdown = re.sub(r"^```(\w+) untested$", r"```\1", markdown, flags=re.M)
    markdown = re.sub(r"^```(\w+) (\S+)$", r"`\2`:\n\n```\1", markdown, flags=re.M)

    def linked(found):
        name = found["name"]
        # A bare name in lower case, such as `power` or `score`, may be an option, a column or a command.
        if name not in pm.__all__ or name == own or not (found["pm"] or name[0].isupper() or name in functions):
            return found[0]
        return f"[{found[0]}]({'../' * path.count('/')}{file_of(name)})"

    functions = {name for name in pm.__all__ if "_" in name and name not in ("first_event", "win_ratio")}
    return re.sub(r"```.*?```|\[[^\]\n]*\]\([^)]*\)|`(?P<pm>pm\.)?(?P<name>\w+)`", linked, markdown, flags=re.S)
