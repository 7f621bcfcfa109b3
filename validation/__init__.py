"""Every row of docs/validation.md, measured afresh."""
