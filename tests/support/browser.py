"""A review page in a real Chromium, used as a person would use it."""

import contextlib
import os
import shutil

import pytest

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += ["--disable-component-update", "--disable-sync", "--window-size=1440,900"]


@contextlib.contextmanager
def chromium(profile):
    """The browser and its driver are named, so that Selenium fetches neither."""
    webdriver = pytest.importorskip("selenium.webdriver")
    binary, driver = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not binary or not driver:
        pytest.skip("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in (*FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * is_root):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


class Reviewer:
    def __init__(self, browser, downloads):
        self.browser, self.downloads = browser, downloads
        browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(downloads)})

    def __getitem__(self, name):
        return self.browser.find_element("id", name)

    def open(self, page):
        self.browser.get(page.as_uri())
        self.wait_for_page()

    def wait_for_page(self):
        self.wait(lambda: self["progress"].text)

    def wait(self, condition):
        from selenium.webdriver.support.wait import WebDriverWait

        return WebDriverWait(self.browser, 60, poll_frequency=0.05).until(lambda _: condition())

    def actions(self):
        from selenium.webdriver import ActionChains

        return ActionChains(self.browser, duration=0)

    def press(self, *keys):
        self.actions().send_keys(*keys).perform()

    def value(self, expression):
        return self.browser.execute_script(f"return {expression}")

    def drag(self, from_s, to_s, y=200):
        """Across the EEG, between two times on the page, this many pixels below its top."""
        canvas = self["eeg"]
        (start_s, seconds, left, right), size = self.value("[view.start, view.seconds, LEFT, RIGHT]"), canvas.size

        def place(time_s):
            x = left + (time_s - start_s) / seconds * (size["width"] - left - right)
            return canvas, round(x - size["width"] / 2), round(y - size["height"] / 2)

        held = self.actions().move_to_element_with_offset(*place(from_s)).click_and_hold()
        held.move_to_element_with_offset(*place(to_s)).release().perform()

    def decisions(self):
        return [cell.text for cell in self.browser.find_elements("css selector", "#events td:last-child")]

    def download(self, button, name):
        self[button].click()
        self.wait(lambda: (self.downloads / name).exists() and (self.downloads / name).stat().st_size)
        return self.downloads / name
