"""Self-contained pages to explore in a browser or a notebook. Plotly draws them."""
