"""Controls that show a value of the workspace and write it back.

A value that the engine refuses stays in the control, with the reason below it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import streamlit as st

from dashboard import state, words
from dashboard.widgets import display
from engine import InputError, TwoPhaseError
from engine.study.layout import Layout

Apply = Callable[[Any], object]


def attempt(key: str, apply: Callable[[], object], typed: Any = None) -> bool:
    """Make a change, or remember what was typed and why it could not be made."""
    try:
        apply()
    except TwoPhaseError as error:
        state.visitor().drafts[key] = (typed, str(error))
        return False
    state.visitor().drafts.pop(key, None)
    return True


def show_refusal(key: str) -> None:
    """The reason that the last attempt under `key` failed, if it did."""
    if key in state.visitor().drafts:
        display.error(state.visitor().drafts[key][1])


def bound(widget: Callable[..., Any], label: str, key: str, value: Any, apply: Apply, **options: Any) -> None:
    """Any Streamlit control, kept equal to `value`."""
    value = state.visitor().drafts.get(key, (value,))[0]
    if key not in st.session_state or st.session_state[key] != value:
        st.session_state[key] = value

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


def numbers_in(text: str) -> list[float]:
    """A typed list of numbers."""
    try:
        return [float(part) for part in items_in(text)]
    except ValueError:
        raise InputError(f"Type numbers separated by commas, not '{text}'.") from None


def items_in(text: str) -> tuple[str, ...]:
    """A typed list."""
    return tuple(part.strip() for part in text.split(",") if part.strip())


@dataclass
class _Editing:
    """An editor's state. Its `base` stays fixed while the user types, so that the cursor keeps its place."""

    base: pd.DataFrame
    current: pd.DataFrame
    source: pd.DataFrame | None
    version: int


def table(key: str, frame: pd.DataFrame, apply: Callable[[pd.DataFrame], object], **options: Any) -> None:
    """An editable table that takes typing and pasting. It starts afresh when `frame` changes for another reason."""
    choices, drafts = state.visitor().choices, state.visitor().drafts
    editing: _Editing | None = choices.get(key)
    if editing is not None and editing.source is None and list(editing.base) == list(frame):
        editing.source = frame
    settled = editing is not None and (
        key in drafts
        or editing.current.equals(editing.base)
        or f"{key}-{editing.version}" in st.session_state
    )
    if editing is None or editing.source is None or not editing.source.equals(frame) or not settled:
        editing = choices[key] = _Editing(frame, frame, frame, editing.version + 1 if editing else 0)
        drafts.pop(key, None)
    elif (
        f"{key}-{editing.version}" not in st.session_state
    ):  # back from another page, with a refused edit to restore
        editing.base = editing.current
    with st.container(key=f"editor-{key}"):
        edited = st.data_editor(
            editing.base, key=f"{key}-{editing.version}", hide_index=True, placeholder="", **options
        )
    edited = edited.reset_index(drop=True)
    if not edited.equals(editing.current):
        editing.current = edited
        if attempt(key, lambda: apply(edited)):
            editing.source = None
            st.rerun()
    show_refusal(key)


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
        lambda new: apply(None if new == "\0" else new),
        options=list(names),
        format_func=names.get,
        **options,
    )
