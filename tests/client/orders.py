"""A table with dates, times, steps, a pile, an id, and gaps that have a reason."""

import numpy as np
import pandas as pd

TRAINING = {"chains": 1, "sweeps": 30, "draws": 4}


def orders(n=400):
    rng = np.random.default_rng(0)
    days, is_member = rng.integers(0, 730, n), rng.random(n) < 0.4
    day = pd.Timestamp("2023-01-01") + pd.to_timedelta(days, "D")
    return pd.DataFrame(
        {
            "id": [f"order-{number:04}" for number in range(n)],
            "day": day,
            "paid": (day + pd.to_timedelta(rng.integers(0, 86_400, n), "s")).tz_localize("+02:00"),
            "price": (100 + days / 10 + rng.normal(0, 2, n)).round(2),
            "rating": rng.integers(2, 11, n) / 2,
            "tip": np.where(rng.random(n) < 0.7, 0, rng.gamma(2, 5, n).round(2)),
            "member": np.where(is_member, "yes", "no"),
            "points": np.where(is_member, rng.normal(200, 30, n), np.nan),
            "tier": np.where(is_member, rng.choice(["gold", "silver"], n), None),
        }
    )
