"""A headless Chromium, driven over WebDriver's HTTP protocol."""

import base64
import json
import os
import re
import shutil
import subprocess
import time
import urllib.error
import urllib.request

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
DRIVER = shutil.which("chromedriver")
_FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--hide-scrollbars"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Browser:
    def __init__(self):
        self._driver = subprocess.Popen([DRIVER, "--port=0"], stdout=subprocess.PIPE, text=True)
        found = (re.search(r"successfully on port (\d+)", line) for line in self._driver.stdout)
        self._url = f"http://127.0.0.1:{next(filter(None, found))[1]}/session"
        options = {"binary": CHROMIUM, "args": _FLAGS + ["--no-sandbox"] * (os.geteuid() == 0)}
        wanted = {"goog:chromeOptions": options, "goog:loggingPrefs": {"browser": "WARNING"}}
        try:
            self._url += "/" + self._call("", capabilities={"alwaysMatch": wanted})["sessionId"]
        except BaseException:
            self._driver.terminate()
            raise

    def close(self):
        try:
            direct.open(urllib.request.Request(self._url, method="DELETE"), timeout=60).close()
        finally:
            self._driver.terminate()
            self._driver.communicate()

    def open(self, url, width=1200, dark=False, first=""):
        """`first` runs before the page's scripts. The browser's zone is far from any site's in the tests."""
        self._call("/url", url="about:blank")
        self.complaints()
        self._devtools("Emulation.setTimezoneOverride", timezoneId="America/Los_Angeles")
        self.resize(width)
        self.set_dark(dark)
        script = self._devtools("Page.addScriptToEvaluateOnNewDocument", source=first)
        self._call("/url", url=url)
        self._devtools("Page.removeScriptToEvaluateOnNewDocument", **script)

    def resize(self, width, height=900):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 600}
        self._devtools("Emulation.setDeviceMetricsOverride", **metrics)

    def set_dark(self, dark):
        scheme = {"name": "prefers-color-scheme", "value": "dark" if dark else "light"}
        self._devtools("Emulation.setEmulatedMedia", features=[scheme])

    def value(self, expression):
        """The value of a JavaScript expression, awaited if it is a promise."""
        return self._call("/execute/sync", script=f"return {expression}", args=[])

    def text(self, selector="body"):
        """What a reader sees there, with each run of any kind of space as one."""
        return " ".join(self.value(f"document.querySelector({json.dumps(selector)}).innerText").split())

    def wait_for(self, expression, seconds=30):
        deadline = time.monotonic() + seconds
        while not self.value(expression):
            assert time.monotonic() < deadline, f"never true: {expression}"
            time.sleep(0.05)

    def point(self, x, y):
        self._devtools("Input.dispatchMouseEvent", type="mouseMoved", x=x, y=y)

    def complaints(self):
        """Script errors, failed loads and breaches of the security policy since the last call."""
        return [entry["message"] for entry in self._call("/se/log", type="browser")]

    def screenshot(self):
        return base64.b64decode(self._devtools("Page.captureScreenshot")["data"])

    def _devtools(self, command, **params):
        return self._call("/goog/cdp/execute", cmd=command, params=params)

    def _call(self, path, **body):
        try:
            with direct.open(self._url + path, json.dumps(body).encode(), timeout=120) as reply:
                return json.load(reply)["value"]
        except urllib.error.HTTPError as error:
            raise AssertionError(json.load(error)["value"]["message"]) from None
