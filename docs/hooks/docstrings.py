"""Tell Griffe, which reads the source for mkdocstrings, what it cannot see by itself."""

import ast
import re
import textwrap

import griffe

BARE_DOCTEST = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)


class Docstrings(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        """It reads doctests only under "Examples:" and quotes any other."""
        if obj.docstring:
            text = re.sub(r"^Example:$", "Examples:", obj.docstring.value, flags=re.MULTILINE)
            text = BARE_DOCTEST.sub(lambda m: "Examples:\n" + textwrap.indent(m[0], "    "), text)
            obj.docstring.value = text

    def on_class(self, *, cls: griffe.Class, **_: object) -> None:
        """An Equinox module is a dataclass, so its fields are its signature."""
        family = [*reversed(cls.mro()), cls]
        if not any("eqx.Module" in map(str, each.bases) for each in family):
            return
        if any("__init__" in each.members and each["__init__"].lineno for each in family):
            return
        fields = {
            name: griffe.Parameter(
                name,
                annotation=field.annotation,
                kind=kind_of(field),
                default=default_of(field),
            )
            for each in family
            for name, field in each.members.items()
            if not field.is_alias and field.is_attribute and field.annotation
            if "instance-attribute" in field.labels and field.runtime
        }
        parameters = griffe.Parameters(griffe.Parameter("self"), *fields.values())
        cls.set_member("__init__", griffe.Function("__init__", parameters=parameters))


def kind_of(field: griffe.Attribute) -> griffe.ParameterKind:
    by_name = re.match(r"parameter\(|.*kw_only=True", str(field.value))
    return griffe.ParameterKind["keyword_only" if by_name else "positional_or_keyword"]


def default_of(field: griffe.Attribute) -> str | None:
    """The value in `parameter(2.0)` or `field(default=2.0)`, or a plain one."""
    if field.value is None:
        return None
    value = ast.parse(str(field.value), mode="eval").body
    if not isinstance(value, ast.Call):
        return ast.unparse(value)
    given = [*value.args, *(each.value for each in value.keywords if each.arg == "default")]
    return ast.unparse(given[0]) if given else None
