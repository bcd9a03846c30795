"""The pages for the operator's customers."""
