"""The guards: columns and outcomes that would make false findings, judged by their values."""
