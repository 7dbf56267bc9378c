"""Whether a fit can be trusted, and which hypothesis the data support. Each diagnostic returns a `Diagnostic`."""
