"""Work the boundary tuner in JupyterLab as a user would: `make widget-screenshot`.

It needs Chromium or Chrome with its chromedriver on the PATH. The server listens on loopback only,
behind a token, and keeps its settings in a temporary folder. A picture of the tuner is saved at the
path given, or as nbs/images/boundary_tuner.png.
"""

import io
import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import nbformat
from PIL import Image
from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select, WebDriverWait

NBS = Path(__file__).parents[2] / "nbs"
SCREENSHOT = NBS / "images" / "boundary_tuner.png"
PATIENCE = 120  # seconds


def readme_example():
    """The README's code, ending with its tuner in place of its plot."""
    cells = nbformat.read(NBS / "index.ipynb", as_version=4).cells
    code = next(cell.source for cell in cells if cell.cell_type == "code")
    return "\n".join([*code.splitlines()[:-1], "tuner"])


@contextmanager
def jupyterlab(folder):
    """The address of a notebook that holds the tuner, on a server of its own."""
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    cells = [nbformat.v4.new_code_cell(readme_example())]
    notebook = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})
    nbformat.write(notebook, folder / "tuner.ipynb")
    token, log = secrets.token_hex(16), folder / "server.log"
    own = ("CONFIG", "DATA", "RUNTIME")
    env = os.environ | {f"JUPYTER_{name}_DIR": str(folder / name) for name in own}
    env |= {"JUPYTER_TOKEN": token, "IPYTHONDIR": str(folder / "ipython")}
    env["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), env["PATH"]])
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root"]
    command += ["--ip=127.0.0.1", "--port=0", f"--ServerApp.root_dir={folder}"]
    command += ["--LabApp.expose_app_in_browser=True", "--LabApp.extension_manager=readonly"]
    command += ["--LabApp.news_url=None"]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    with log.open("w") as output:
        server = subprocess.Popen(command, env=env, stdout=output, stderr=output)
    try:
        deadline = time.monotonic() + PATIENCE
        while "is running at" not in log.read_text():
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)
        (details,) = (folder / "RUNTIME").glob("jpserver-*.json")
        port = json.loads(details.read_text())["port"]
        yield f"http://127.0.0.1:{port}/doc/tree/tuner.ipynb?token={token}"
    finally:
        server.terminate()
        server.wait(PATIENCE)


def chromium():
    """A headless browser, from the programs installed here: nothing is downloaded."""
    names = ("chromium", "chromium-browser", "google-chrome")
    browser, driver = next(filter(None, map(shutil.which, names)), ""), shutil.which("chromedriver")
    if not browser or not driver:
        sys.exit("This needs Chromium (or Chrome) and chromedriver on the PATH.")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    flags = ["headless=new", "disable-dev-shm-usage", "window-size=1250,1900"]
    flags += ["disable-background-networking", "disable-component-update"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    for flag in flags:
        options.add_argument(f"--{flag}")
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


class Page:
    """The tuner, as the browser shows it."""

    def __init__(self, browser, address):
        self.browser = browser
        ignored = [StaleElementReferenceException]
        self.until = WebDriverWait(browser, PATIENCE, ignored_exceptions=ignored).until
        browser.get(address)
        kernel = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel"
        self.until(lambda _: browser.execute_script(f"return {kernel}?.status == 'idle'"))
        browser.execute_script("window.jupyterapp.commands.execute('notebook:run-all-cells')")
        self.tuner = self.until(lambda _: browser.find_element(By.CSS_SELECTOR, ".widget-vbox"))
        self.until(lambda _: "type I error is" in self.tuner.text and self.picture())

    def control(self, label, selector):
        """The part `selector` of the first control with this label."""
        row = self.tuner.find_element(By.XPATH, f".//label[text()='{label}']/..")
        return row.find_element(By.CSS_SELECTOR, selector)

    def picture(self):
        """The pixels of the figure, once it has loaded."""
        image = self.tuner.find_element(By.CSS_SELECTOR, "img")
        return image.get_property("naturalWidth") and image.screenshot_as_png

    def figures(self):
        """The power and the type I error, in per cent."""
        found = re.search(r"power is ([\d.]+)%.*? type I error is ([\d.]+)%", self.tuner.text)
        return tuple(map(float, found.groups()))

    def after(self, action):
        """Act, wait until both the numbers and the picture have changed, and give the numbers."""
        figures, picture = self.figures(), self.picture()
        action()
        self.until(lambda _: self.figures() != figures, "The numbers did not change.")
        self.until(lambda _: self.picture() not in (0, picture), "The picture did not change.")
        return self.figures()

    def save(self, path):
        """Save the tuner, without the lines that recreate it, in few colours."""
        end = self.tuner.find_element(By.XPATH, ".//strong[text()='In Python']")
        image = Image.open(io.BytesIO(self.tuner.screenshot_as_png)).convert("RGB")
        image = image.crop((0, 0, image.width, end.rect["y"] - self.tuner.rect["y"]))
        path.parent.mkdir(parents=True, exist_ok=True)
        image.quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def drive(page, path):
    power, error = page.figures()
    assert 1.5 < error < 2.5, error
    page.save(path)

    handle = page.control("Final threshold", ".noUi-handle")
    stricter = page.after(ActionChains(page.browser).drag_and_drop_by_offset(handle, 15, 0).perform)
    assert stricter[0] < power and stricter[1] < error, stricter

    menu = Select(page.control("Success", "select"))
    page.after(lambda: menu.select_by_visible_text("Power shape"))
    assert "rb.boundary_power(" in page.tuner.text and page.control("Rho", "div").is_displayed()

    button = page.tuner.find_element(By.XPATH, ".//button[text()='Calibrate']")
    calibrated = page.after(button.click)
    assert 2.3 <= calibrated[1] <= 2.5, calibrated  # futility stops take a little off
    page.until(lambda _: "Calibrated to 2.5%" in page.tuner.text)

    alpha = page.control("One-sided alpha", "input")
    alpha.click()
    page.browser.execute_script("arguments[0].select()", alpha)
    alpha.send_keys("2.5\n")
    button.click()
    page.until(lambda _: "for 2.5%, pass 0.025" in page.tuner.text, "No message was shown.")
    assert page.figures() == calibrated
    print(f"Power and type I error: {power, error}, then {stricter}, calibrated {calibrated}.")


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        jupyterlab(Path(folder)) as address,
        chromium() as browser,
    ):
        drive(Page(browser, address), Path(sys.argv[1]) if sys.argv[1:] else SCREENSHOT)
