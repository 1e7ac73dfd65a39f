"""What every other folder shares: columns, specs, reports, errors, limits, settings, logs and processes."""
