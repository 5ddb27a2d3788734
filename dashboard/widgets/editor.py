"""An editable table whose refused edits stay on the page."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd
import streamlit as st

from dashboard import state
from dashboard.widgets.inputs import attempt, show_refusal


@dataclass
class _Editing:
    """An editor's state. Its `base` stays fixed while the user types, so that the cursor keeps its place."""

    base: pd.DataFrame
    current: pd.DataFrame
    source: pd.DataFrame | None
    version: int


def table(key: str, frame: pd.DataFrame, apply: Callable[[pd.DataFrame], object], **options: Any) -> None:
    """A table for typing and pasting. It starts afresh when `frame` changes for another reason."""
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
    elif f"{key}-{editing.version}" not in st.session_state:
        # Back from another page, with a refused edit to restore.
        editing.base = editing.current
    with st.container(key=f"editor-{key}"):
        edited = st.data_editor(
            editing.base, key=f"{key}-{editing.version}", hide_index=True, placeholder="", **options
        )
    edited = edited.reset_index(drop=True)
    if not edited.equals(editing.current):
        editing.current = edited
        attempt(key, lambda: apply(edited))
        if key not in drafts:
            editing.source = None
            st.rerun()
    show_refusal(key)
