"""Results as files: tables, the report, and the code that reproduces them. No Streamlit."""
