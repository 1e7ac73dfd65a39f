"""Every step on a phone's screen."""

import pandas as pd
from playwright.sync_api import expect

from tests.client.orders import orders
from tests.web.dashboard import card, downloaded, drop_for_quick_training, settle

# Whatever reaches past the screen or its own scrolling box, and figures that are broken over lines or cut off.
MISFITS = """() => [...document.querySelectorAll("header *, main *, footer *")].filter((node) => {
    if (!node.checkVisibility() || node.closest("svg, .unseen")) return false;
    const edge = node.parentElement.closest(".scroll, .panel")?.getBoundingClientRect().right ?? innerWidth;
    const text = document.createRange();
    text.selectNodeContents(node.firstChild ?? node);
    const isCut = node.matches(".number") && (text.getClientRects().length > 1 || node.scrollWidth > node.clientWidth);
    return isCut || node.getBoundingClientRect().right > Math.min(edge, innerWidth) + 1;
}).map((node) => node.outerHTML.slice(0, 100))"""


def test_nothing_is_cut_off_at_390_pixels(page, service):
    page.set_viewport_size({"width": 390, "height": 800})
    table = orders(300).rename(columns={"price": "price_" * 12}).replace("gold", "gold" * 20)
    drop_for_quick_training(page, service, f"{'orders' * 12}.csv", table.to_csv(index=False))
    expect(page.get_by_role("row", name="points")).to_contain_text(str(pd.isna(table["points"]).sum()))
    assert page.evaluate(MISFITS) == []

    page.locator("#dates").select_option("modelled")
    expect(page.get_by_label("Type of day")).to_have_value("datetime")
    downloaded(page, page.get_by_role("button", name="A quality report").click)
    downloaded(page, page.get_by_role("button", name="List").click)
    expect(page.locator("#odd .odd")).to_be_visible()
    assert page.evaluate(MISFITS) == []

    page.get_by_role("link", name="Explore").click()
    card(page, "tier").get_by_role("button", name="gold").click()
    settle(page)
    card(page, "paid").get_by_text("rows by bin").click()
    assert page.evaluate(MISFITS) == []

    for step, part in [("Deploy", "#deploying"), ("Training", "#traces svg")]:
        page.get_by_role("link", name=step).click()
        expect(page.locator(part)).to_be_visible()
        assert page.evaluate(MISFITS) == []
    assert page.locator("#traces text").first.bounding_box()["height"] >= 10
