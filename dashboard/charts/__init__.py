"""Result in, Plotly figure out. No Streamlit."""
