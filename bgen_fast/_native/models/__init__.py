"""The per-sample work of the association tests."""
