"""Aliases, and retraining with more rows."""

from playwright.sync_api import expect

from app.example import example_csv
from tests.harness import QUICK
from tests.web.dashboard import HOSTILE, choose, run_curl_line


def test_name_a_model_add_rows_switch_over_and_roll_back(page, service, tmp_path):
    def named():
        return service.get("/v1/models/@orchard")

    first = service.train(service.upload(example_csv(100))["id"], training=QUICK)
    page.goto(f"{service.url}/#model={first}&view=deploy")
    own = page.locator("#own-aliases")
    expect(own).to_have_text("No alias names this model.")
    page.get_by_role("textbox", name="Alias").fill(HOSTILE)
    page.keyboard.press("Enter")
    expect(page.locator("#problem")).to_contain_text("starts with a letter or digit")
    page.get_by_role("textbox", name="Alias").fill("@orchard")
    page.keyboard.press("Enter")
    expect(own).to_have_text("This model answers as @orchard.")
    assert run_curl_line(page)["model_id"] == named()["id"] == first

    (tmp_path / "wrong.csv").write_text(example_csv(5).replace("grade", HOSTILE))
    choose(page, "Add a file's rows", tmp_path / "wrong.csv")
    expect(page.locator("#extend .problem")).to_contain_text(HOSTILE)
    (tmp_path / "more.csv").write_text(example_csv(50, seed=1).replace("cox", HOSTILE))
    page.get_by_label("Then move").select_option("@orchard")
    choose(page, "Add a file's rows", tmp_path / "more.csv")
    expect(page.locator("#extend .warnings")).to_contain_text("<img")
    assert page.locator("img").count() == 0
    page.get_by_role("button", name="Retrain with them").click()
    expect(page.locator("#job-status")).to_have_text("Trained")
    second = named()
    assert second["n_rows"] == 150

    page.get_by_role("link", name="5 Deploy").click()
    page.get_by_role("button", name="Roll back: @orchard").click()
    expect(own).to_have_text("No alias names this model.")
    assert named()["id"] == first
    page.get_by_role("button", name="Point here: @orchard").click()
    expect(own).to_contain_text("@orchard")
    assert named()["id"] == second["id"]

    service.http.delete(f"/v1/models/{first}").raise_for_status()
    page.get_by_role("button", name="Roll back: @orchard").click()
    expect(page.locator("#problem")).to_contain_text("There is no model")
    page.goto(f"{service.url}/#model=@orchard")
    expect(page.locator("#model-about")).to_contain_text("150 rows")
    page.get_by_role("link", name="5 Deploy").click()
    (tmp_path / "usual.csv").write_text(example_csv(20, seed=2))
    choose(page, "Add a file's rows", tmp_path / "usual.csv")
    page.get_by_role("link", name="Explore the model").click()
    expect(page.locator("#model-about")).to_contain_text("170 rows")
    assert named()["id"] == second["id"]
    service.http.delete("/v1/aliases/orchard").raise_for_status()
