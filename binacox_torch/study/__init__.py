"""The paper's simulator, baselines, metrics and experiments."""
