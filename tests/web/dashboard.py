"""Shorthand for using the dashboard."""

import json
import os
import subprocess

from playwright.sync_api import expect

from tests.harness import program

HOSTILE = "<img src=x onerror=alert(1)> it's $(false)"
DROP = """([name, text]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], name));
    document.getElementById("drop").dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
}"""


def settle(page):
    expect(page.locator("#exploring")).to_be_visible()
    expect(page.locator("[aria-busy=true]")).to_have_count(0)


def card(page, name):
    return page.get_by_role("group", name=name, exact=True)


def shown_mean(page, name):
    return float(card(page, name).get_by_title("Mean and standard deviation").inner_text().split()[0])


def run_curl_line(page, folder=None, **environment):
    environment |= {"PATH": os.pathsep.join([os.path.dirname(program("curl")), os.environ["PATH"]])}
    line = page.locator("#curl").text_content()
    return json.loads(subprocess.run(["sh", "-c", line], env=environment, cwd=folder, capture_output=True).stdout)


def downloaded(page, action):
    with page.expect_download() as download:
        action()
    return download.value


def choose(page, button, path):
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name=button).click()
    chooser.value.set_files(path)


def drop_for_quick_training(page, service, name, text):
    page.goto(service.url)
    page.evaluate(DROP, [name, text])
    page.get_by_label("Chains").fill("1")
    page.get_by_label("Sweeps").fill("12")
