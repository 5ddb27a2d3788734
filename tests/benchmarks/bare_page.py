"""The least that a Streamlit page with a slider and a Plotly chart can be."""

import plotly.graph_objects as go
import streamlit as st

with st.container(key="size-0-0"):
    size = st.slider("Size", 0, 1000, 300)
st.plotly_chart(go.Figure(go.Bar(x=[size, 500], y=["a", "b"], orientation="h")))
