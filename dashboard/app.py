"""The Streamlit script: who is visiting, and which page they asked for."""

import streamlit as st

from dashboard import links, pages, state
from dashboard.widgets import display
from engine import TwoPhaseError

STYLE = """<style>
[data-testid="stMainBlockContainer"] {padding: 4rem 2rem 3rem; max-width: 1500px}
[data-testid="stElementContainer"]:has(> [data-testid="stHtml"] > script) {display: none}
h4 {font-weight: 500 !important; line-height: 1.35 !important; font-size: 1.3rem !important}
h5 {font-size: 1.05rem !important; padding-bottom: 0.25rem !important}
[class*="st-key-exercise"] [data-testid^="stNumberInputStep"] {display: none}
@media (max-width: 900px) {
  .st-key-split > div > [data-testid="stHorizontalBlock"] > [data-testid="stColumn"] {min-width: 100%}
  /* What is marked "last" leaves its column for the end, so that a chart stays beside its controls. */
  .st-key-split > div > [data-testid="stHorizontalBlock"] {row-gap: 1rem}
  [data-testid="stColumn"]:has(.st-key-last),
  [data-testid="stColumn"]:has(.st-key-last) > div {display: contents}
  [data-testid="stColumn"]:has(.st-key-last) > div > div {min-width: 100%}
  div:has(> .st-key-last) {order: 1}
}
</style>"""

st.set_page_config("Two-Phase Lab", page_icon=None, layout="wide")
st.html(STYLE)
if state.arrive():
    display.warning(
        "The server has restarted, so your earlier edits are gone. Open a saved workspace on the Save page "
        "to go on."
    )
if "demo" in st.query_params:
    try:
        state.open_workspace(links.workspace_from(st.query_params.to_dict()), st.query_params["demo"])
    except TwoPhaseError as error:
        display.error(f"This link cannot be opened. {error}")
    st.query_params.clear()
st.navigation(pages.every_page(), position="top").run()
st.html(state.cookie_script(), unsafe_allow_javascript=True)
