"""What a user does on the page, and a table to do it with."""

import numpy as np
import pandas as pd
from playwright.sync_api import expect


def field(page, name):
    return page.locator(f'[name="{name}"]')


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def unfold(page, summary):
    page.locator("summary", has_text=summary).click()


def choose(page, path):
    field(page, "file").set_input_files(path)
    expect(page.get_by_role("heading", name=f"{path.name}: ")).to_be_visible()


def solved(page, api):
    """Presses Solve, waits for the answer, and returns the job's request."""
    press(page, "Solve")
    expect(page.get_by_role("heading", name="Answer")).to_be_visible()
    return api.read(f"/v1/jobs/{page.url.split('/')[-1]}/request")


def houses(rows=60):
    """The price is exactly 1000 × area + 5000 × rooms."""
    rng = np.random.default_rng(0)
    area, rooms = rng.uniform(30, 200, rows).round(1), rng.integers(1, 30, rows)
    table = pd.DataFrame({"area": area, "rooms": rooms, "noise": rng.normal(size=rows).round(3)})
    return table.assign(sold=np.where(area > 100, "yes", "no"), price=1000 * area + 5000 * rooms)
