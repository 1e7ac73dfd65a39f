"""A table for whole jobs: ids, a rule, a 0/1 column, prices with a currency, labels like formulas, and gaps."""

import numpy as np
import pandas as pd

WRONG_ROW = 57


def bookings(n=300, seed=0):
    rng = np.random.default_rng(seed)
    is_suite, nights, start = rng.random(n) < 0.4, rng.integers(1, 8, n), rng.integers(1, 300, n)
    price = np.where(is_suite, 3400, 1200) + rng.integers(-50, 50, n)
    price[WRONG_ROW] = 9000
    table = pd.DataFrame(
        {
            "booking_id": [f"B-{number:04}" for number in range(n)],
            "booked": pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 90, n), "D"),
            "room": np.where(is_suite, "+suite", "=single"),
            "price": [f"${amount:,.2f}" for amount in price],
            "start": start,
            "end": start + nights,
            "breakfast": (rng.random(n) < np.where(is_suite, 0.9, 0.1)).astype(int),
            "area": (np.where(is_suite, 60, 20) + rng.normal(0, 2, n)).round(1),
        }
    )
    table.loc[3::10, "room"] = table.loc[5::10, "price"] = table.loc[8::10, "area"] = None
    return table
