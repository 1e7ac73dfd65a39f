"""What each gathered column holds: numbers, categories, dates, or nothing to model. `infer` decides."""
