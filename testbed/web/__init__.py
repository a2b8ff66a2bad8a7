"""The control panel: an HTTP API on `Experiment`, and the page that uses it."""
