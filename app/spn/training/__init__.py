"""From a table and a spec to a plan and to training data, and from finished chains to diagnostics."""
