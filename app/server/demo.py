"""`spn serve --demo`: train on the example table, and show what can be asked."""

import json
import shlex
import tempfile
from collections.abc import Iterator
from pathlib import Path

from app.client import Client, Model, ServiceError, between
from app.example import example_csv

_ODD_APPLE = {"variety": "cox", "weight_g": 115, "diameter_mm": 65, "sugar_brix": 9.5, "blemishes": 2, "grade": "table"}


def _answers(model: Model) -> Iterator[tuple[str, str]]:
    heavy = {"weight_g": between(200)}
    of_all, of_bramleys = model.probability(heavy), model.probability(heavy, {"variety": "bramley"})
    yield "How likely is an apple to weigh 200 g or more?", f"{of_all:.0%}, or {of_bramleys:.0%} if it is a bramley."
    variety, chance = model.predict({"weight_g": 120, "sugar_brix": 15}, "variety").row(0)
    yield "Which variety weighs 120 g and has 15 Brix of sugar?", f"{variety}, with probability {chance:.0%}."
    weight, low, high = model.predict({"diameter_mm": 80}, "weight_g").row(0)
    yield (
        "What does an apple 80 mm across weigh?",
        f"About {weight:.0f} g; nine in ten weigh {low:.0f} to {high:.0f} g.",
    )
    p_value, oddest = model.anomalies(_ODD_APPLE).select("p_value", "oddest").row(0)
    yield (
        "Is a cox of 115 g and 65 mm with 9.5 Brix odd?",
        f"About {p_value:.1%} of apples are as unusual. Its most surprising cell is {oddest}.",
    )


def _curl(url: str, model: Model, needs_key: bool) -> str:
    body = json.dumps({"rows": [{"variety": "gala", "diameter_mm": 72}], "columns": ["weight_g"]})
    key = ' -H "Authorization: Bearer $SPN_API_KEY"' if needs_key else ""
    return f"curl {shlex.quote(f'{url}/v1/models/{model.id}/predict')}{key} -d {shlex.quote(body)}"


def run_demo(url: str, key: str | None) -> None:
    print(f"Serving at {url}. Ctrl-C stops it.")
    print("Demo: training on 1,000 invented apples. A first start compiles for about a minute.", flush=True)
    try:
        with Client(url, key or "") as client, tempfile.TemporaryDirectory() as folder:
            table = Path(folder, "fruit.csv")
            table.write_text(example_csv())
            model = client.fit(table, progress=False)
            lines = [f"\n{question}\n  {answer}" for question, answer in _answers(model)]
    except ServiceError as error:
        print(f"The demo stopped: {error}", flush=True)
        return
    lines += [f"\nExplore the model at {url}/#model={model.id}", f"or ask it:\n  {_curl(url, model, bool(key))}\n"]
    print("\n".join(lines), flush=True)  # in one piece, so that no log line lands in the middle
