"""Describes the command line and the Python API of whichever riskfuse is first on the path."""

import argparse
import dataclasses
import inspect

REQUIRES = " requires"
"""Ends the name of a list that may shrink but never grow. Every other list may only grow."""

_PROTOCOLS = ("__init__", "__enter__", "__exit__")


def describe():
    """Returns lists of facts, by the name of the command, class or method that they describe."""
    import riskfuse
    from riskfuse._cli import _parser

    found = dict(commands(_parser(), "riskfuse"))
    for name in riskfuse.__all__:
        found |= python_name(f"riskfuse.{name}", getattr(riskfuse, name))
    return found


def commands(parser, name):
    offered, required, positionals = [], [], 0
    for action in parser._actions:
        names = action.option_strings or [f"argument {(positionals := positionals + 1)}"]
        values = {None: "one value", 0: "no value"}.get(action.nargs, f"{action.nargs} values")
        offered += [f"{each}: {values}" for each in names]
        offered += [f"{each} {choice}" for each in names for choice in action.choices or ()]
        offered += [f"{each}: repeats" for each in names if isinstance(action, argparse._AppendAction)]
        required += names if action.required and action.nargs != "*" else []
        if isinstance(action, argparse._SubParsersAction):
            for word, command in action.choices.items():
                yield from commands(command, f"{name} {word}")
    for group in parser._mutually_exclusive_groups:
        flags = [flag for action in group._group_actions for flag in action.option_strings]
        required += [f"{flags[0]} or an alternative"] if group.required else []
    yield name, offered
    yield name + REQUIRES, required


def python_name(name, value):
    if not inspect.isclass(value):
        yield from signature(name, value)
        return
    fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    bases = [base.__name__ for base in value.__mro__ if base.__module__ == "builtins"]
    yield name, [*(f"is {base}" for base in bases), *(f"has {field}" for field in fields)]
    for member in dir(value):
        method = getattr(value, member)
        is_ours = inspect.isfunction(method) or inspect.ismethod(method)
        if is_ours and (member in _PROTOCOLS or not member.startswith("_")):
            yield from signature(f"{name}.{member}", method)


def signature(name, function):
    offered, required = [], []
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for position, each in enumerate(parameters, 1):
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            offered.append(f"argument {position} is {each.name}")
        if each.kind in (each.KEYWORD_ONLY, each.POSITIONAL_OR_KEYWORD):
            offered.append(f"keyword {each.name}")
        if each.default is not each.empty:
            offered.append(f"{each.name}={each.default!r}")
        elif each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            required.append(each.name)
    yield name, offered
    yield name + REQUIRES, required


def breaks(released, today):
    """Lists each change that would break a program written against the `released` interfaces."""
    found = [f"{name} is gone" for name in released if name not in today and not name.endswith(REQUIRES)]
    for name in sorted(released.keys() & today.keys()):
        if name.endswith(REQUIRES):
            found += [f"{name} {fact}, which is new" for fact in today[name] if fact not in released[name]]
        else:
            found += [f"{name} has lost `{fact}`" for fact in released[name] if fact not in today[name]]
    return found
