"""The base of every record that a user writes or saves: immutable, strict, and plain about what is wrong."""

import json
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from engine.errors import InputError

Level = int | float | str


class FieldError(InputError):
    """A bad field of a record. `plain` says the same without its name, for someone who typed in a box."""

    def __init__(self, message: str, plain: str = "") -> None:
        super().__init__(message)
        self.plain = plain or message


def from_percent(value: Any) -> Any:
    """A text such as 20% as a number, and anything else as it is."""
    if isinstance(value, str) and value.strip().endswith("%"):
        with suppress(ValueError):
            return float(f"{value.strip()[:-1].strip()}e-2")
    return value


Proportion = Annotated[float, BeforeValidator(from_percent)]


class _Refusing(type(BaseModel)):  # type: ignore[misc]
    """Only a direct call passes through here, so an error in a nested record keeps its whole path."""

    def __call__(cls, /, **fields: Any) -> Any:
        try:
            return super().__call__(**fields)
        except ValidationError as error:
            raise _refusal(error) from None


class Spec(BaseModel, metaclass=_Refusing):
    """A validated record. A bad field raises `InputError`, which names it."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    if TYPE_CHECKING:  # a field takes whatever pydantic can turn into its type

        def __init__(self, **fields: Any) -> None: ...

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Read a record from JSON."""
        return cls(**json_object(text))

    def changed(self, **fields: Any) -> Self:
        """A copy with some fields replaced, checked afresh."""
        return type(self)(**{**{name: getattr(self, name) for name in self.model_fields_set}, **fields})


def json_object(text: str | bytes) -> dict[str, Any]:
    """Parse JSON whose top level is an object."""
    try:
        found = json.loads(text.removeprefix("\ufeff") if isinstance(text, str) else text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The file is damaged or is not JSON: {error}.") from None
    if not isinstance(found, dict) or "self" in found:
        raise InputError("The file does not hold the expected JSON object.")
    return found


def _refusal(error: ValidationError) -> FieldError:
    first = error.errors(include_url=False)[0]
    path, limits = ".".join(str(part) for part in first["loc"]), first.get("ctx", {})
    if isinstance(cause := limits.get("error"), InputError):
        return FieldError(
            f"{cause} (Field '{path}'.)" if path else str(cause), getattr(cause, "plain", str(cause))
        )
    shown = "" if isinstance(first["input"], dict | list | tuple) else f", not {str(first['input'])[:60]}"
    problem = {"extra_forbidden": "is not known", "missing": "is missing"}.get(first["type"])
    rule = f"{first['msg'][0].lower()}{first['msg'][1:]}{shown}"
    return FieldError(
        f"The field '{path}' {problem or f'is wrong: {rule}'}.",
        f"A setting {problem}." if problem else f"This cannot be used: {rule.replace('input', 'it', 1)}.",
    )
