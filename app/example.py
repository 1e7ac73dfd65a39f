"""An invented table of orchard fruit, for the demo, the docs and the tests."""

import numpy as np

_VARIETIES = {"gala": (150, 13.0), "bramley": (260, 9.5), "cox": (115, 14.5)}  # typical grams and sugar


def example_csv(n_rows: int = 1000, seed: int = 0) -> str:
    """Real, integer and categorical columns that depend on each other, with a few missing cells."""
    rng = np.random.default_rng(seed)
    lines = ["variety,weight_g,diameter_mm,sugar_brix,blemishes,grade"]
    for variety in rng.choice(list(_VARIETIES), n_rows, p=[0.5, 0.2, 0.3]):
        grams, sugar = _VARIETIES[variety]
        weight = grams * rng.lognormal(0, 0.15)
        diameter = 13.4 * weight ** (1 / 3) + rng.normal(0, 1.2)
        brix = "" if rng.random() < 0.03 else f"{sugar + rng.normal(0, 0.9):.1f}"
        blemishes = rng.poisson(2.5 if variety == "cox" else 0.8)
        grade = "juice" if blemishes + rng.normal(0, 0.5) > 2.5 else "table"
        lines.append(f"{variety},{weight:.1f},{diameter:.1f},{brix},{blemishes},{grade}")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(example_csv(), end="")
