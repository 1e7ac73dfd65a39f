"""Filling, synthesizing, listing odd rows and evaluating: each is one action that ends in a download."""

import io
import json
import subprocess

import pandas as pd
import polars as pl
from playwright.sync_api import expect

from app.example import example_csv
from tests.client.orders import orders
from tests.harness import QUICK, program
from tests.web.dashboard import DROP, HOSTILE, choose, downloaded, drop_for_quick_training

ODD_ID = f'={HOSTILE}, "quoted"\nand long'


def crop(n_rows=300, seed=0):
    """With hostile text in a name, a label and an id, a rule, and one wrong cell."""
    table = pd.read_csv(io.StringIO(example_csv(n_rows, seed))).replace("cox", HOSTILE)
    table.insert(0, "id", [f"lot-{number:05}" for number in range(n_rows)])
    table.loc[7, ["id", "diameter_mm"]] = ODD_ID, 140
    table[f"<b>{HOSTILE}"] = table["variety"].map({"gala": "red", "bramley": "green", HOSTILE: "red"})
    return table


def as_text(download):
    return pd.read_csv(download.path(), dtype=str, keep_default_na=False)


def press(page, name):
    return downloaded(page, page.get_by_role("button", name=name, exact=True).click)


def test_a_dropped_file_is_filled_and_its_odd_rows_are_listed(page, service, tmp_path):
    text = crop().to_csv(index=False)
    drop_for_quick_training(page, service, "<b>crop.csv", text)
    filled, table = press(page, "Gaps filled"), pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
    assert filled.suggested_filename.endswith("crop-filled.csv")
    assert (table == "").any(axis=None) and not (as_text(filled) == "").any(axis=None)
    assert as_text(filled).mask(table == "", "").equals(table.replace(ODD_ID, f"'{ODD_ID}"))
    expect(page.locator("#rules")).to_contain_text(f"<b>{HOSTILE}")

    page.reload()
    page.locator("#odd").get_by_label("rows").fill("5")
    listed = as_text(press(page, "List"))
    rows = page.locator("#odd .odd li")
    expect(rows).to_contain_text([f"{row.reason}{row.summary}row {row.row} ·" for row in listed.itertuples()])
    assert len(listed) == 5 and listed["row"][0] == "7"
    assert f"row 7 · id {ODD_ID} · score" in rows.first.text_content()

    other = crop(40, seed=1).assign(remark="ripe")
    other.iloc[3, -2] = "red" if other.iloc[3, -2] == "green" else "green"
    pl.read_csv(other.to_csv(index=False).encode()).write_parquet(tmp_path / "other.parquet")
    choose(page, "Choose another", tmp_path / "other.parquet")
    expect(page.locator("#task-file")).to_have_text("other.parquet")
    press(page, "List")
    expect(rows.filter(has_text="lot-00003")).to_contain_text(
        f"Breaks {page.locator('#rules li').first.text_content()}"
    )
    expect(page.locator("#odd .warnings")).to_contain_text("remark")
    assert pl.read_parquet(press(page, "Fill").path())["remark"].to_list() == ["ripe"] * 40
    assert page.locator("img, b").count() == 0

    page.evaluate(DROP, ["wrong.csv", "weight_g,grade\nheavy,table\n"])
    page.get_by_role("button", name="Fill", exact=True).click()
    expect(page.locator("#fill .problem")).to_contain_text("heavy")


def test_a_stand_in_that_lacks_dates_and_gaps_says_so_and_one_press_gives_them(page, service):
    table = orders(200).drop(columns="paid")
    drop_for_quick_training(page, service, "orders.csv", table.to_csv(index=False))
    page.get_by_role("button", name="Train").click()
    expect(page.locator("#job-status")).to_have_text("Trained")
    page.get_by_role("link", name="4 Use").click()
    expect(page.locator("#synthesize")).to_contain_text("no privacy guarantee")
    expect(page.locator("#unmodelled")).to_contain_text("leaves out the table's dates and gaps")
    plain = pd.read_csv(press(page, "Synthesize").path())
    assert plain["day"].isna().all() and plain["points"].notna().equals(plain["member"] == "yes")  # by a rule

    full = pd.read_csv(press(page, "Retrain for one with dates and gaps").path())
    assert (list(full), len(full), full["id"].is_unique) == (list(table), 200, True)
    assert pd.to_datetime(full["day"]).between(table["day"].min(), table["day"].max()).all()
    assert 0.4 < full["points"].isna().mean() < 0.8
    expect(page.locator("#unmodelled")).to_be_hidden()


def test_a_stand_in_straight_from_a_table_has_its_dates_and_gaps(page, service):
    drop_for_quick_training(page, service, "orders.csv", orders(100)[["day", "member", "points"]].to_csv(index=False))
    full = pd.read_csv(press(page, "A stand-in").path())
    assert full["day"].notna().all() and full["points"].isna().any()


def test_quality_is_told_in_a_users_terms(page, service, tmp_path):
    drop_for_quick_training(page, service, "crop.csv", crop().to_csv(index=False))
    stored = json.loads(press(page, "A quality report").path().read_text())
    expect(page.locator("#model-about")).to_contain_text("on 60 held-out rows, predicts")
    variety = stored["columns"]["variety"]
    shown = (
        page.locator("#stored-report .scores:not(.pairs)")
        .get_by_role("row", name="variety")
        .locator("td")
        .all_inner_texts()
    )
    for text, scores in zip(shown, (variety, variety["baseline"]), strict=True):
        assert abs(float(text.partition("% right")[0]) - 100 * scores["accuracy"]) <= 0.5
    expect(page.locator("#stored-report")).to_contain_text("nearer to a training row")
    expect(page.locator("#stored-report .pairs")).to_contain_text(
        " and ".join(stored["synthetic"]["worst_pairs"][0]["columns"])
    )
    assert "nats" not in page.locator("main").inner_text()

    crop(50, seed=2).to_csv(tmp_path / "later.csv", index=False)
    download = downloaded(page, lambda: choose(page, "Evaluate a file", tmp_path / "later.csv"))
    report = json.loads(download.path().read_text())
    assert (download.suggested_filename, report["n_rows"]) == ("later-evaluation.json", 50)
    expect(page.locator("#evaluate [role=status]").get_by_role("row", name="weight_g").first).to_contain_text("off by")
    program("curl")
    subprocess.run(["sh", "-c", page.locator("#curl").text_content()], cwd=tmp_path, check=True)
    assert json.loads((tmp_path / "later-evaluation.json").read_text())["columns"] == report["columns"]
    assert page.locator("img, b").count() == 0


def test_without_the_dropped_file_the_action_asks_for_one(page, service, tmp_path):
    (tmp_path / "few.csv").write_text("variety,weight_g\ncox,\n")
    dataset = service.upload(example_csv(300))["id"]
    page.goto(f"{service.url}/#model={service.train(dataset, training=QUICK)}&view=use")
    filled = downloaded(page, lambda: choose(page, "Fill", tmp_path / "few.csv"))
    assert 90 < pd.read_csv(filled.path())["weight_g"][0] < 150

    service.http.delete(f"/v1/datasets/{dataset}").raise_for_status()
    page.reload()
    choose(page, "Choose the table's file for one with gaps", tmp_path / "few.csv")
    expect(page.locator("#synthesize .problem")).to_contain_text("There is no column")
    (tmp_path / "all.csv").write_text(example_csv(300))
    stand_in = downloaded(page, lambda: choose(page, "Choose the table's file", tmp_path / "all.csv"))
    assert len(pd.read_csv(stand_in.path())) == 300
    expect(page.locator("#unmodelled")).to_be_hidden()


def test_drift_is_drawn_before_and_after(page, service, tmp_path):
    drop_for_quick_training(page, service, "crop.csv", crop().to_csv(index=False))
    press(page, "Odd rows")
    expect(page.locator("#odd .odd li").first).to_contain_text("of ordinary rows score as high")
    later = crop(150, seed=2)
    later.to_csv(tmp_path / "same.csv", index=False)
    choose(page, "Compare a file", tmp_path / "same.csv")
    expect(page.locator("#drift")).to_contain_text("150 rows of same.csv show no drift")
    later.assign(weight_g=later["weight_g"] + 80).to_csv(tmp_path / "heavy.csv", index=False)
    choose(page, "Compare a file", tmp_path / "heavy.csv")
    moved = page.get_by_role("group", name="Drift of weight_g")
    expect(moved).to_contain_text("its median is")
    before, after = (bar.bounding_box()["width"] for bar in moved.locator(".category").last.locator("i").all())
    assert after > 2 * before > 0


def test_years_labels_times_and_advice_are_shown_as_people_know_them(page, service):
    labels = [f"Residential_Density_{kind}" for kind in ("Low", "Medium", "High")]
    table = pd.DataFrame({"built": 1997, "zone": labels * 40, "opens": [f"{8 + n % 9}:30" for n in range(120)]})
    drop_for_quick_training(
        page, service, "houses.csv", table.assign(built=1997 + table.index % 20).to_csv(index=False)
    )
    expect(page.locator("#columns")).to_contain_text("1997 to 2016")
    expect(page.locator("#table-warnings")).to_contain_text("set “Dates” to “modelled”")
    page.get_by_label("Dates").select_option("model")
    expect(page.locator("#columns")).to_contain_text("08:30:00 to 16:30:00 in steps of 1 hour")
    page.get_by_role("button", name="Train").click()
    page.get_by_role("link", name="Explore the model").click()
    page.get_by_label("opens from").fill("12:00")
    page.get_by_label("opens from").blur()
    expect(page.locator("#evidence")).to_contain_text("opens ≥ 12:00:00")
    expect(page.locator("#evidence-chance")).to_contain_text("which has probability 5")
    short = page.evaluate("labels => import('./static/words.js').then((own) => own.shortened(labels, 9))", labels)
    assert len(set(short)) == 3 and max(map(len, short)) <= 9
