"""Bringing tables in: uploads, pasted text, and the questions that reading them raises."""

from typing import Any

import streamlit as st

from dashboard import state
from dashboard.typed import items
from dashboard.widgets import display, inputs
from engine import TwoPhaseError, Workspace, read_table
from engine.reading import formats, workbook
from engine.reading.guess import guess_recipe
from engine.workspace.stored import StoredTable

READING = "reading"


def controls() -> None:
    """The upload box, with the rarer ways in folded away."""
    uploads = state.visitor().uploads
    st.file_uploader(
        "Bring your own table: CSV, Excel, Stata, SPSS, SAS or Parquet",
        key="data",
        on_change=_uploaded,
        args=["data"],
    )
    inputs.show_refusal(READING)
    if "data" in uploads and (state.visitor().current == state.OWN or READING in state.visitor().drafts):
        with st.expander("How the file is read", expanded=READING in state.visitor().drafts):
            for role in ("data", "second"):
                if role in uploads:
                    _options(role, uploads[role])
    with st.expander("Paste a table, or add a second file"):
        inputs.bound(
            st.text_area,
            "Cells copied from a spreadsheet, with their header",
            "pasted",
            state.visitor().choices.get("pasted", ""),
            _pasted,
        )
        second = "A second file: phase-one totals, or a table to join on an ID"
        st.file_uploader(
            second, key="second", on_change=_uploaded, args=["second"], disabled="data" not in uploads
        )
        if "data" in uploads and formats.kind_of(uploads["data"].content, uploads["data"].name) == "SAS":
            st.file_uploader(
                "The SAS format catalog (.sas7bcat), for value labels",
                key="catalog",
                on_change=_uploaded,
                args=["catalog"],
            )


def _uploaded(role: str) -> None:
    upload, uploads = st.session_state[role], state.visitor().uploads
    if upload is None and role == "data":
        return
    if upload is None:
        uploads.pop(role, None)
    else:
        if role == "data":
            uploads.clear()
        uploads[role] = state.Upload(upload.name, upload.getvalue())
    inputs.attempt(READING, _read)


def _pasted(text: str) -> None:
    state.visitor().choices["pasted"] = text
    if text.strip():
        state.visitor().uploads = {"data": state.Upload("Pasted table", text.encode())}
        inputs.attempt(READING, _read)


def _read(keep_roles: bool = False) -> None:
    """Read the uploads into the visitor's own study. If that fails, the current work is left alone."""
    uploads, own = state.visitor().uploads, state.visitor().studies.get(state.OWN)
    catalog = uploads["catalog"].content if "catalog" in uploads else None
    data, second = (
        StoredTable(
            read_table(upload.content, upload.name, catalog=catalog, **dict(upload.options)), upload.name
        )
        if (upload := uploads.get(role))
        else None
        for role in ("data", "second")
    )
    assert data is not None
    guessed = guess_recipe(data.frame, second and second.frame)
    edited = own is not None and own.recipe != state.visitor().choices.get("guessed")
    if keep_roles and own and own.data and edited and list(own.data.frame) == list(data.frame):
        return state.open_workspace(own.changed(data=data, second=second))
    state.visitor().choices["guessed"] = guessed
    return state.open_workspace(
        Workspace(title=data.name.rsplit(".", 1)[0], data=data, second=second, recipe=guessed)
    )


def _options(role: str, upload: state.Upload) -> None:
    def change(**fields: Any) -> None:
        upload.options = upload.options.changed(**fields)
        inputs.attempt(READING, lambda: _read(keep_roles=True))

    options, kind = upload.options, formats.kind_of(upload.content, upload.name)
    display.caption(upload.name)
    if kind == "Excel" and len(sheets := _sheets(upload)) > 1:
        inputs.select(
            "Sheet",
            f"{role}-sheet",
            options.sheet,
            inputs.named(sheets, "Choose one"),
            lambda name: change(sheet=name),
        )
    with st.container(horizontal=True):
        inputs.bound(
            st.text_input,
            "Codes for missing",
            f"{role}-missing",
            ", ".join(options.missing),
            lambda text: change(missing=items(text)),
            placeholder="-99, ?",
        )
        inputs.select(
            "Decimal mark",
            f"{role}-decimal",
            options.decimal,
            {None: "Detect", ".": "Point", ",": "Comma"},
            lambda mark: change(decimal=mark),
        )
        if kind == "text":
            inputs.bound(
                st.text_input,
                "Encoding",
                f"{role}-encoding",
                options.encoding or "",
                lambda text: change(encoding=text.strip() or None),
                placeholder="Detect",
            )
    inputs.bound(
        st.checkbox,
        "Values that differ only in letter case are different",
        f"{role}-case",
        options.keep_case,
        lambda on: change(keep_case=on),
    )


def _sheets(upload: state.Upload) -> list[str]:
    if upload.sheets is None:
        try:
            upload.sheets = workbook.sheet_names(upload.content)
        except TwoPhaseError:
            upload.sheets = []  # reading the file has already given the reason
    return upload.sheets
