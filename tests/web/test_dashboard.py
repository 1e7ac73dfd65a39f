import re

import numpy as np
import pytest
from playwright.sync_api import expect

from app.example import example_csv
from tests.client.orders import orders
from tests.harness import Service, until
from tests.web.dashboard import DROP, HOSTILE, card, downloaded, run_curl_line, settle, shown_mean


def test_from_a_dropped_file_to_an_answer(page, service, tmp_path):
    table = example_csv(300).replace("bramley", HOSTILE).replace("grade", "__proto__")
    name = 'it\'s a "crop", <b>;.csv'
    page.goto(service.url)
    page.evaluate(DROP, [name, table])
    expect(page.locator("#detected")).to_contain_text("300 rows, 6 columns")

    page.get_by_label("Type of variety").select_option("real")
    expect(page.locator("#problem")).to_contain_text("is not a number")
    expect(page.get_by_label("Type of variety")).to_have_value("categorical")
    page.get_by_label("Type of blemishes").select_option("categorical")
    expect(page.get_by_role("row", name="blemishes")).to_contain_text("categories: 0, 1")
    (tmp_path / name).write_text(table)
    assert run_curl_line(page, tmp_path)["columns"][4]["type"] == "categorical"

    page.get_by_label("Chains").fill("1")
    page.get_by_label("Sweeps").fill("50000")  # the trace starts a thousandth of the way in
    page.keyboard.press("Enter")
    expect(page.locator("#traces polyline")).to_have_count(1)
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("#job-status")).to_have_text("Cancelled")
    page.get_by_role("link", name="1 Table").click()
    page.get_by_label("Sweeps").fill("20")
    page.get_by_role("button", name="Train").click()
    page.get_by_role("link", name="Explore the model").click()
    settle(page)
    expect(page.locator("#dependence button")).to_have_count(15)
    assert page.locator("#pair .heat").count() > 50
    before = shown_mean(page, "weight_g")

    card(page, "variety").get_by_role("button", name=HOSTILE).press("Enter")
    settle(page)
    expect(page.locator("#evidence")).to_contain_text(HOSTILE)
    expect(card(page, "variety").get_by_role("button", pressed=True)).to_be_focused()
    assert before + 50 < shown_mean(page, "weight_g")
    assert shown_mean(page, "weight_g") == pytest.approx(run_curl_line(page)["columns"]["weight_g"]["mean"], abs=0.5)
    assert page.locator("img, b").count() == 0


def test_evidence_that_is_late_impossible_or_dragged(page, service, fruit_model):
    page.goto(f"{service.url}/#model={fruit_model}")
    settle(page)
    held = []
    page.route("**/moments", lambda route: held.append(route), times=1)
    bramley = card(page, "variety").get_by_role("button", name="bramley")
    bramley.click()
    until(lambda: page.evaluate("true") and held, what="the first question")
    bramley.click()
    card(page, "variety").get_by_role("button", name="cox").click()
    settle(page)
    held[0].continue_()

    page.get_by_label("blemishes to").fill("-1")
    assert shown_mean(page, "weight_g") < 140
    page.keyboard.press("Enter")
    expect(page.locator("#evidence-problem")).to_contain_text("probability zero")
    page.get_by_role("button", name="Remove blemishes").click()

    box = card(page, "weight_g").get_by_role("img").bounding_box()
    page.mouse.move(box["x"] + 20, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 80, box["y"] + 50)
    page.mouse.up()
    expect(page.locator("#evidence")).to_contain_text("≤ weight_g ≤")
    expect(page.locator("#evidence-chance")).to_contain_text("which has probability")
    expect(page.locator("#evidence-problem")).to_be_empty()


def test_a_query_key_explores_a_wide_model_without_its_data(page, service, tmp_path):
    rows = [{"town": f"town {n % 20}", **{f"x{c}": n * c % 7 for c in range(1, 14)}} for n in range(100)]
    dataset = service.post("/v1/datasets", {"rows": rows})
    model = service.train(dataset["id"], training={"chains": 1, "sweeps": 4, "draws": 1})
    with Service(tmp_path, 0, key="writer", api_keys="writer,query:asker") as guarded:
        guarded.post("/v1/models/import", content=service.http.get(f"/v1/models/{model}/export").content)
        page.goto(guarded.url)
        expect(page.locator("#problem")).to_contain_text("needs an API key")
        page.get_by_label("API key").fill("asker")
        page.keyboard.press("Enter")
        page.locator("#models a").click()
        settle(page)
        expect(page.locator("#model-about")).to_contain_text("no histograms")
        expect(page.locator(".card")).to_have_count(12)
        expect(card(page, "town")).to_contain_text("12 others")
        page.get_by_label("Any category of town").select_option("town 9")
        page.get_by_label("Find columns").fill("x13")
        settle(page)
        expect(page.locator(".card path.given")).to_have_count(1)
        expect(page.locator("#evidence-counts")).to_be_empty()
        assert "asker" not in page.content()
        assert list(run_curl_line(page, SPN_API_KEY="asker")["columns"]) == ["x13"]

        page.get_by_role("link", name="4 Use").click()
        stand_in = downloaded(page, page.get_by_role("button", name="Synthesize").click)
        assert len(stand_in.path().read_text().splitlines()) == 101
        page.get_by_role("link", name="5 Deploy").click()
        expect(page.get_by_text("no rows can be added")).to_be_visible()
        page.get_by_role("textbox", name="Alias").fill("mine")
        page.keyboard.press("Enter")
        expect(page.locator("#problem")).to_contain_text("query-only")


def bars(page, name):
    """Each bar's values, and its percentages in the data and the model."""
    titles = card(page, name).locator("svg title").all_text_contents()
    found = (re.match(r"(.*): data <?([\d.]+)%, model <?([\d.]+)%", title) for title in titles)
    return {bar[1]: (float(bar[2]), float(bar[3])) for bar in found}


def test_dates_steps_and_gaps(page, service):
    table = orders()
    page.goto(service.url)
    page.evaluate(DROP, ["orders.csv", table.to_csv(index=False)])
    expect(page.get_by_role("row", name="rating")).to_contain_text("1 to 5 in steps of 0.5")
    page.locator("#dates").select_option("modelled")
    expect(page.get_by_label("Type of day")).to_have_value("datetime")
    page.get_by_label("Gaps").select_option("modelled")
    page.get_by_label("Chains").fill("1")
    page.get_by_label("Sweeps").fill("30")
    page.get_by_role("button", name="Train").click()
    page.get_by_role("link", name="Explore the model").click()
    settle(page)

    shares = {f"{rating:g}": 100 * share for rating, share in table["rating"].value_counts(normalize=True).items()}
    assert {rating: data for rating, (data, _) in bars(page, "rating").items()} == pytest.approx(shares, abs=0.51)
    for name in ("rating", "tip", "day", "paid", "points"):
        assert sum(model for _, model in bars(page, name).values()) == pytest.approx(100, abs=5)
    data, model = next(iter(bars(page, "tip").values()))
    assert 65 < data == pytest.approx(model, abs=5)

    card(page, "points").get_by_role("button", name="missing").click()
    expect(page.locator("#evidence")).to_contain_text("points is missing")
    settle(page)
    assert int(re.search(r"(\d+)[.\d]*% missing", card(page, "tier").inner_text())[1]) > 90

    page.evaluate("scrollTo(0, 0)")
    box = card(page, "day").get_by_role("img").bounding_box()
    page.mouse.move(box["x"] + box["width"] - 20, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] - 60, box["y"] + 50)
    page.mouse.up()
    expect(page.get_by_label("day from")).to_have_value(re.compile("^2024-"))
    settle(page)
    assert shown_mean(page, "price") > 155

    page.get_by_role("button", name="≤ day ≤").click()
    page.get_by_label("paid from").fill("2025-01-02T08:30")
    expect(page.locator("#evidence")).to_contain_text("paid ≥ 2025-01-02T08:30:00Z")
    expect(page.locator("#evidence-warnings")).to_contain_text("beyond the training rows")


def test_the_reference_renders(page, service):
    page.goto(f"{service.url}/docs")
    expect(page.get_by_text("/v1/jobs/estimate")).to_be_visible()


def test_the_cards_do_not_wait_for_the_dependence_map_which_is_asked_one_at_a_time(page, service, fruit_model):
    page.goto(f"{service.url}/#model={fruit_model}")
    settle(page)
    held = []
    page.route("**/dependence", lambda route: held.append(route))
    card(page, "variety").get_by_role("button", name="bramley").click()
    until(lambda: page.evaluate("true") and held, what="the first map")
    for name in ("bramley", "cox"):
        card(page, "variety").get_by_role("button", name=name).click()
        expect(page.locator("#cards[aria-busy=true], #pair[aria-busy=true]")).to_have_count(0)
    page.evaluate("new Promise((resolve) => setTimeout(resolve, 500))")  # queued behind the page's own pause
    assert shown_mean(page, "weight_g") < 140 and len(held) == 1
    held[0].continue_()
    until(lambda: page.evaluate("true") and len(held) == 2, what="the latest map")
    assert held[1].request.post_data_json["given"] == {"variety": "cox"}
    held[1].continue_()
    settle(page)


def test_a_wide_tables_map_opens_with_its_strongest_pair(page, service):
    values = np.random.default_rng(0).normal(size=(300, 16))
    values[:, 15] = values[:, 13] + 0.2 * values[:, 15]
    table = "\n".join(
        [",".join(f"x{place}" for place in range(16)), *(",".join(map(str, row)) for row in values.round(3))]
    )
    page.goto(service.url)
    page.evaluate(DROP, ["wide.csv", table])
    page.get_by_label("Effort").select_option("low")
    with page.expect_response("**/v1/jobs") as posted:
        page.get_by_role("button", name="Train").click()
    assert posted.value.json()["spec"]["training"]["effort"] == "low"
    page.get_by_role("link", name="Explore the model").click()
    settle(page)
    expect(page.locator("#dependence")).to_contain_text("the strongest pairs among all 16 columns")
    expect(page.locator("#dependence button.strong")).to_have_attribute("title", re.compile("^x13 and x15"))
