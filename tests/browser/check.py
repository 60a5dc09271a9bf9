"""Opens each kind of report, and the live page, in headless Chromium.

Usage: check.py BINARY [DIRECTORY]. The pages, with screenshots at desktop and phone width, are
left in the directory.
"""

import json
import math
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from playwright.sync_api import Browser, Page, sync_playwright

MODELS = Path(__file__).resolve().parents[2] / "models"
TAG = "<script>alert(1)</script>"
WIDTHS = {"desktop": 1200, "phone": 390}

HOSTILE = f"""toplevel "Top"; "Top" wsp "{TAG}" "</svg><img src=x>";
"{TAG}" lambda=1e-3; "</svg><img src=x>" lambda=2e-3;"""
UNIT = "ctmc module unit up : bool init true; [] up -> 1 : (up'=false); [] !up -> 3 : (up'=true); endmodule"
TAGGED = f'"{TAG}": P=? [ F<=1 !up ]'
SIX = " ".join(
    f"--sweep {name}={low}:{low}:{4 * low}"
    for name, low in [
        ("proc1", 2),
        ("proc2", 3),
        ("memory", 5),
        ("switch", 10),
        ("front", 20),
        ("database", 40),
    ]
)

# The arguments of a run, and what its page must have.
KINDS = {
    "plain": ("wear_out.san --rel 0.005", ["#convergence svg"]),
    "threshold": ("pumps.prism pumps.props", [".card:has-text('available is true')"]),
    "curve": (
        "cooling.dft --measure unreliability --time 1:x2:8192 --rel 0.05",
        ["#curves svg text:text-is('1e-4')"],
    ),
    "histogram": (
        "wear_out.san --measure mttf --statistic mean --statistic histogram:0:2000:20 --replications 20000",
        ["#histograms svg"],
    ),
    "paths": (
        "fly_by_wire.san --method paths --top 5",
        ["#searches svg", ".modes .steps", ".modes th:text-is('component')"],
    ),
    "lines": (
        "two_server.san --measure jobs --sweep p=0.1:0.05:0.9 --sweep slow=1,2,4 --minimize jobs",
        ["#sweep svg", ".lead"],
    ),
    "large": (
        f"info_service.san --measure intact --method simulate {SIX} --replications 2000 --minimize intact",
        ["#sweep svg", ".lead", "details"],
    ),
    "limit": ("wear_out.san --method simulate --rel 1e-7 --max-time 1s", [".state.limit"]),
    "tagged": (
        f"unit.prism --method simulate --property {shlex.quote(TAGGED)}",
        [f".card .name:text-is('{TAG}')"],
    ),
    "names": (
        "hostile.dft --measure unreliability --time 1 --method paths",
        [f".steps li:has-text('{TAG}')", "#warnings li"],
    ),
}


class Product:
    """The binary, in a directory that holds the models."""

    def __init__(self, binary: Path, directory: Path) -> None:
        self.binary, self.directory = binary, directory
        shutil.copytree(MODELS, directory, dirs_exist_ok=True)
        (directory / "hostile.dft").write_text(HOSTILE)
        (directory / "unit.prism").write_text(UNIT)

    def json(self, line: str) -> Any:
        words = [str(self.binary), *shlex.split(line), "--format", "json"]
        ran = subprocess.run(
            words, cwd=self.directory, capture_output=True, text=True, timeout=300, check=False
        )
        assert ran.returncode in (0, 3), f"{line}: {ran.stderr}"
        return json.loads(ran.stdout)

    @contextmanager
    def background(self, line: str) -> Iterator["subprocess.Popen[str]"]:
        words = [str(self.binary), *shlex.split(line), "--idle-timeout", "60s"]
        with subprocess.Popen(
            words, cwd=self.directory, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as process:
            try:
                yield process
            finally:
                process.kill()


@contextmanager
def watched(browser: Browser, home: str) -> Iterator[Page]:
    """A page that must log no error, open no dialogue and ask for nothing outside `home`."""
    faults: list[str] = []
    with browser.new_context() as context:
        page = context.new_page()
        page.on("console", lambda message: faults.append(message.text) if message.type == "error" else None)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda _: faults.append("a dialogue"))
        page.on("dialog", lambda dialog: dialog.dismiss())
        page.on(
            "request",
            lambda request: None if request.url.startswith((home, "data:")) else faults.append(request.url),
        )
        yield page
    assert not faults, faults


def look(page: Page, name: Path) -> None:
    """Nothing that a name could have put there, and nothing wider than the screen."""
    assert page.locator("script, img, iframe").count() == 0
    for device, width in WIDTHS.items():
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width, (
            f"{name} is too wide for a {device}"
        )
        page.screenshot(path=f"{name}-{device}.png", full_page=True)


def numbers(text: str) -> list[float]:
    return [float(word) for word in re.findall(r"-?\d+(?:\.\d+)?(?:e-?\d+)?", text.replace(",", ""))]


def assert_shows(shown: list[float], row: dict[str, Any], finest: float = 1e-9) -> None:
    """The interval is rounded outward, by a small part of its width. A float that is a hair off a round number shows as that."""
    estimate, lower, upper = shown[:3]
    slack = max(0.15 * (row["upper"] - row["lower"]), finest * abs(row["estimate"]))
    assert math.isclose(estimate, row["estimate"], abs_tol=slack), (shown, row)
    ulps = 4 * math.ulp(row["estimate"])
    assert -ulps <= row["lower"] - lower <= slack and -ulps <= upper - row["upper"] <= slack, (shown, row)


def check_numbers(page: Page, document: Any) -> None:
    """The first card, and every row of the table."""
    rows = document["results"]
    best = document.get("sweep", {}).get("best", {}).get("configuration", {})
    headline = [
        row
        for row in rows
        if (row["measure"], row["statistic"], row["configuration"]) == (rows[0]["measure"], "mean", best)
    ][-1]
    card = page.locator(".card").first
    assert_shows(
        numbers(card.locator(".value").inner_text() + " " + card.locator(".claim").inner_text()),
        headline,
        1e-5,
    )

    table: list[list[str]] = page.evaluate(
        "[...document.querySelectorAll('#results tr')].map(row => [...row.cells].map(cell => cell.textContent))"
    )
    at = table[0].index("estimate")
    for cells, row in zip(table[1:], rows, strict=True):
        assert row["measure"] in cells
        assert_shows(numbers(" ".join(cells[at : at + 2])), row)
    assert page.locator("#repeat pre").inner_text() == document["command"]


def check_report(browser: Browser, product: Product, kind: str) -> None:
    arguments, parts = KINDS[kind]
    document, name = product.json(f"run {arguments} --seed 1 --report {kind}.html"), product.directory / kind
    address = name.with_suffix(".html").as_uri()
    with watched(browser, address) as page:
        start = time.monotonic()
        page.goto(address)
        page.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")
        seconds = time.monotonic() - start
        for part in parts:
            assert page.locator(part).count() > 0, f"{kind} lacks {part}"
        check_numbers(page, document)
        look(page, name)
        page.pdf(path=name.with_suffix(".pdf"))
    print(f"ok {kind}: {len(document['results'])} rows, drawn in {seconds:.2f} s")


def eventually(holds: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 60
    while not holds():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.1)


def check_live_page(browser: Browser, product: Product) -> None:
    with ExitStack() as stack:
        line = "coordinator --dir cluster --listen 127.0.0.1:0 --http 127.0.0.1:0 --format json"
        output = stack.enter_context(product.background(line)).stdout
        assert output is not None
        home = json.loads(output.readline())["http"]
        token = json.loads((product.directory / "cluster/access.json").read_text())["view_token"]
        worker = stack.enter_context(product.background("worker --access cluster --threads 1"))
        submit = (
            f"submit unit.prism --access cluster --method simulate --property {shlex.quote(TAGGED)} --seed 1"
        )
        finished = product.json(submit)
        active = product.json(f"{submit} --rel 1e-7 --max-time 200s --detach")["run"]
        eventually(
            lambda: product.json(f"status {active} --access cluster")["runs"][0].get("estimate") is not None
        )

        page = stack.enter_context(watched(browser, home))
        page.goto(f"{home}?token={token}")
        # The page reloads itself, so it is read in one step, and looked at as a still copy.
        with page.expect_navigation():
            pass
        still = stack.enter_context(watched(browser, home))
        still.set_content(re.sub(r'<meta http-equiv="refresh"[^>]*>', "", page.content()))
        run = still.locator(".run", has=still.locator(".running"))
        assert run.locator("dt").inner_text() == TAG and "left" in run.locator(".facts").inner_text()
        estimate, lower, upper = numbers(run.locator("dd").inner_text())
        assert lower < estimate < upper and math.isclose(
            estimate, 1 - math.exp(-1), abs_tol=2 * (upper - lower)
        )
        assert still.locator("#workers td", has_text=f":{worker.pid}").count() == 1
        look(still, product.directory / "live")

        # The link has no token: the cookie must do.
        page.click("a:has-text('Run 1')")
        page.wait_for_url("**/runs/1")
        check_numbers(page, finished)
    print("ok live page")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        product = Product(
            Path(sys.argv[1]).resolve(), Path(sys.argv[2] if sys.argv[2:] else scratch).resolve()
        )
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for kind in KINDS:
            check_report(browser, product, kind)
        check_live_page(browser, product)


if __name__ == "__main__":
    main()
