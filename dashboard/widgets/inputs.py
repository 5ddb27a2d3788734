"""Controls that show a value of the workspace and write it back.

A value that the engine refuses stays in the control, with the reason below it.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import streamlit as st

from dashboard import jobs, state, words
from dashboard.widgets import display
from engine import TwoPhaseError
from engine.study.layout import Layout

Apply = Callable[[Any], object]


def attempt(key: str, apply: Callable[[], object], typed: Any = None) -> None:
    """Make a change, or remember what was typed and why it could not be made."""
    try:
        with jobs.page_allowance():
            apply()
    except (TwoPhaseError, MemoryError) as error:
        state.visitor().drafts[key] = (typed, jobs.explain(error))
    else:
        state.visitor().drafts.pop(key, None)


def show_refusal(key: str) -> None:
    """The reason that the last attempt under `key` failed, if it did."""
    if key in state.visitor().drafts:
        display.error(state.visitor().drafts[key][1])


def bound(widget: Callable[..., Any], label: str, key: str, value: Any, apply: Apply, **options: Any) -> None:
    """Any Streamlit control, kept equal to `value`."""
    value = state.visitor().drafts.get(key, (value,))[0]
    # A control that the browser builds late, as in a menu, starts from its default, so that is the value
    # too. A number that may be blank must have no default, and is sent every time instead.
    may_be_blank = widget is st.number_input and "placeholder" in options
    options |= _default(widget, None if may_be_blank else value, options)
    # The browser knows a choice by its words, so it must be told again when they change.
    wording = list(map(options.get("format_func", str), options.get("options", ())))
    held = st.session_state.get(key, ...), st.session_state.get(f"{key}-wording")
    if held != (value, wording) or (may_be_blank and value is not None):
        st.session_state[key], st.session_state[f"{key}-wording"] = value, wording

    def changed() -> None:
        attempt(key, lambda: apply(st.session_state[key]), st.session_state[key])

    with st.container(width=options.get("width", "stretch")):
        widget(display.escape(label), key=key, on_change=changed, **options)
        show_refusal(key)


def number(
    label: str, key: str, value: float | None, apply: Apply, step: float = 0.1, **options: Any
) -> None:
    """A number, which is whole if `step` is."""
    if isinstance(step, int):
        bound(st.number_input, label, key, None if value is None else int(value), apply, step=step, **options)
    else:
        bound(
            st.number_input,
            label,
            key,
            None if value is None else float(value),
            apply,
            step=step,
            format="%.6g",
            **options,
        )


def named(values: Iterable[str], none: str | None = None) -> dict[Any, str]:
    """Choices that are their own words, after a choice of None if that has words."""
    return {**({None: none} if none else {}), **{value: value for value in values}}


def select(
    label: str, key: str, value: Any, choices: Mapping[Any, str], apply: Apply, **options: Any
) -> None:
    """One of several choices, each with its words."""
    _choose(st.selectbox, label, key, value, choices, apply, **options)


def segments(
    label: str, key: str, value: Any, choices: Mapping[Any, str], apply: Apply, **options: Any
) -> None:
    """One of a few choices, side by side."""
    _choose(st.segmented_control, label, key, value, choices, apply, required=True, **options)


def several(
    label: str, key: str, values: Any, choices: Mapping[Any, str], apply: Apply, **options: Any
) -> None:
    """Any of several choices."""
    kept = [value for value in values if value in choices]
    bound(st.multiselect, label, key, kept, apply, options=list(choices), format_func=choices.get, **options)


def setting(widget: Callable[..., Any], label: str, key: str, default: Any, **options: Any) -> Any:
    """A control whose value belongs to the page, not the workspace. It is kept between pages."""
    choices = state.visitor().choices
    value = choices.get(key, default)
    if "choices" in options and value not in options["choices"]:
        value = default
    arguments = {"key": key, "value": value, "apply": lambda new: choices.update({key: new}), **options}
    if widget in (number, select, segments):
        widget(label, **arguments)
    else:
        bound(widget, label, **arguments)
    return value


def term(layout: Layout) -> str:
    """The choice of the term that every page shows."""
    shown = state.workspace().shown_term(layout)
    select(
        "Term",
        "term",
        shown,
        {name: words.term(layout, name) for name in layout.terms},
        lambda name: state.change(term=name),
    )
    return shown


def seed() -> None:
    """The workspace's seed."""
    number("Seed", "seed", state.workspace().seed, lambda value: state.change(seed=value), step=1)


def _default(widget: Callable[..., Any], value: Any, options: dict[str, Any]) -> dict[str, Any]:
    if widget is st.selectbox:
        return {"index": options["options"].index(value)}
    if widget in (st.multiselect, st.pills):
        return {"default": [item for item in value if item in options["options"]]}
    return {"default" if widget is st.segmented_control else "value": value}


def _choose(
    widget: Callable[..., Any],
    label: str,
    key: str,
    value: Any,
    choices: Mapping[Any, str],
    apply: Apply,
    **options: Any,
) -> None:
    # Streamlit reads None as "nothing chosen", so a choice of None goes by another name.
    names = {"\0" if choice is None else choice: text for choice, text in choices.items()}
    shown = ("\0" if value is None else value) if value in choices else next(iter(names))
    if key in state.visitor().drafts and state.visitor().drafts[key][0] not in names:
        del state.visitor().drafts[key]
    bound(
        widget,
        label,
        key,
        shown,
        lambda new: new in names and apply(None if new == "\0" else new),
        options=list(names),
        format_func=names.get,
        **options,
    )
