"""The data's counts beside the model's answers, and what the address holds."""

import io
import json
from urllib.parse import urlencode

import pandas as pd
from playwright.sync_api import expect

from app.example import example_csv
from tests.harness import QUICK, until
from tests.web.dashboard import DROP, HOSTILE, card, settle, shown_mean

FRUIT = pd.read_csv(io.StringIO(example_csv()))


def link(service, model, given):
    return (
        f"{service.url}/#{urlencode({'model': model, 'given': given if isinstance(given, str) else json.dumps(given)})}"
    )


def rows_by_bin(page, name):
    lines = (
        card(page, name).locator("tbody tr").evaluate_all("rows => rows.map(r => [...r.cells].map(c => c.textContent))")
    )
    return {values: int(rows) for values, rows, _, _ in lines}


def test_the_data_is_counted_beside_each_what_if(page, service, fruit_model):
    page.goto(link(service, fruit_model, {"sugar_brix": {"max": 12}}))
    settle(page)
    rows, gaps = FRUIT[FRUIT["sugar_brix"] <= 12], FRUIT["sugar_brix"].isna().sum()
    counts = page.locator("#evidence-counts")
    expect(counts).to_contain_text(f"{len(rows)} of 1,000 rows match ({len(rows) / 1000:.0%}). Another {gaps} might")
    for variety, n in rows["variety"].value_counts().items():
        expect(card(page, "variety").get_by_role("button", name=variety)).to_contain_text(f"%{n} row")
    card(page, "blemishes").get_by_text(f"{len(rows)} rows by bin").click()
    found = rows_by_bin(page, "blemishes")
    assert found == {value: (rows["blemishes"] == int(value)).sum() for value in found} and len(found) > 5
    assert sum(rows_by_bin(page, "weight_g").values()) == len(rows)

    page.get_by_label("blemishes from").fill("3")
    page.keyboard.press("Enter")
    expect(counts).to_contain_text(f"{(rows['blemishes'] >= 3).sum()} of 1,000 rows match: too few to say much")
    page.get_by_label("weight_g to").fill("60")
    page.keyboard.press("Enter")
    expect(counts).to_contain_text("0 of 1,000 rows match: the model's answer rests on other rows")


def test_exploring_waits_for_no_counts_and_outlasts_the_dataset(page, service):
    dataset = service.upload(example_csv(200))["id"]
    page.goto(f"{service.url}/#model={service.train(dataset, training=QUICK)}")
    settle(page)
    held = []
    page.route("**/counts", lambda route: held.append(route))
    card(page, "variety").get_by_role("button", name="bramley").click()
    expect(card(page, "weight_g").locator("path.given")).to_have_count(1)
    until(lambda: page.evaluate("true") and held, what="the request for counts")
    service.http.delete(f"/v1/datasets/{dataset}").raise_for_status()
    held[0].continue_()
    expect(page.locator("#evidence-counts")).to_contain_text("cannot be counted")
    page.reload()
    settle(page)
    expect(page.locator("#model-about")).to_contain_text("no histograms or counts")
    assert shown_mean(page, "weight_g") > 220


def test_evidence_outlasts_a_reload_and_follows_back_and_forward(page, service, fruit_model):
    page.goto(f"{service.url}/#model={fruit_model}")
    settle(page)
    chips, plain = page.locator("#evidence button"), shown_mean(page, "weight_g")
    card(page, "variety").get_by_role("button", name="bramley").click()
    for end in ("11", "10"):
        page.get_by_label("sugar_brix to").fill(end)
        page.keyboard.press("Enter")
    page.reload()
    settle(page)
    expect(chips).to_have_text(["variety = bramley ×", "sugar_brix ≤ 10 ×"])
    expect(page.get_by_label("sugar_brix to")).to_have_value("10")
    expect(card(page, "variety").get_by_role("button", pressed=True)).to_contain_text("bramley")

    page.go_back()
    expect(chips).to_have_text(["variety = bramley ×"])
    expect(page.get_by_label("sugar_brix to")).to_have_value("")
    page.go_back()
    expect(chips).to_have_count(0)
    settle(page)
    assert shown_mean(page, "weight_g") == plain
    page.go_forward()
    expect(chips).to_have_count(1)
    for step in ("4 Use", "3 Explore"):
        page.get_by_role("link", name=step).click()
        expect(page.locator("nav [aria-current]")).to_have_text(step)
    settle(page)
    assert shown_mean(page, "weight_g") > plain + 50


def test_a_broken_or_stale_link_says_what_is_wrong(page, service, fruit_model):
    given = {HOSTILE: 1, "variety": HOSTILE, "weight_g": "x", "sugar_brix": {"missing": True}, "diameter_mm": None}
    page.goto(link(service, fruit_model, given | {"grade": {"min": "a"}, "blemishes": {"in": [0, 1]}}))
    causes = ["no such column", "no category", "not a number", "ignores gaps", "not a number", "does not take"]
    expect(page.locator("#link-warnings li")).to_contain_text(causes)
    expect(page.locator("#evidence button")).to_have_text(["blemishes = 0 or 1 ×"])
    expect(page.locator("#evidence-counts")).to_contain_text(f"{(FRUIT['blemishes'] < 2).sum()} of")
    assert page.locator("img").count() == 0

    page.goto(link(service, fruit_model, '{"variety": "co'))
    expect(page.locator("#link-warnings")).to_contain_text("cannot be read")
    expect(page.locator("#evidence button")).to_have_count(0)
    for field, kind in [("model", "model"), ("dataset", "table"), ("job", "job")]:
        page.goto(f"{service.url}/#{field}=gone")
        expect(page.locator("#problem")).to_contain_text(f"This link's {kind} is not on this service")


def test_an_upload_outlasts_a_reload(page, browser, service):
    page.goto(service.url)
    page.evaluate(DROP, ["crop.csv", example_csv(100).replace("\ncox", "\n?!")])
    page.get_by_text("Read the file differently").click()
    page.get_by_label("Missing marks").fill("?!, none")
    page.get_by_role("button", name="Read again").click()
    expect(page.get_by_role("row", name="variety")).to_contain_text("2 categories")
    page.get_by_label("Type of blemishes").select_option("categorical")
    expect(page.get_by_role("row", name="blemishes")).to_contain_text("categories")

    page.reload()
    expect(page.locator("#file-name")).to_have_text("crop.csv")
    page.get_by_label("Type of grade").select_option("ignored")
    expect(page.get_by_role("row", name="grade")).to_contain_text("not modelled")
    expect(page.get_by_label("Type of blemishes")).to_have_value("categorical")
    expect(page.get_by_role("row", name="variety")).to_contain_text("2 categories")

    with browser.new_page() as elsewhere:
        elsewhere.goto(page.url)
        expect(elsewhere.get_by_text("This browser does not have the file")).to_be_visible()
        expect(elsewhere.get_by_label("Type of grade")).to_be_disabled()
        expect(elsewhere.get_by_role("button", name="Train")).to_be_enabled()
