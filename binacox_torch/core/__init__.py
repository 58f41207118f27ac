"""The engine: bins, risk sets and Newton's method. It knows nothing of cut-points as findings, nor of tables."""
