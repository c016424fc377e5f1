"""The three fits of one output folder, put together for `result.json` and the report."""
