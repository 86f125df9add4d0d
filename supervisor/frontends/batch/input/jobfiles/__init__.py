"""Job files: text, CSV and TSV, JSON Lines and TOML, as people and spreadsheets save them."""
