"""The page's main paths in a stock Firefox. Playwright cannot drive one, so this speaks Marionette,
Firefox's own protocol: WebDriver's commands as JSON, each after its length and a colon."""

import json
import shutil
import socket
import subprocess

import pytest
from helpers import wait_for

ENTER = "\ue007"
PREFERENCES = {"marionette.port": 0, "network.dns.disabled": True, "fission.autostart": False}


class Firefox:
    def __init__(self, stream):
        self._stream = stream
        self._receive()
        self.ask("NewSession", capabilities={})

    def _receive(self):
        length = b"".join(iter(lambda: self._stream.read(1) or b":", b":"))
        return json.loads(self._stream.read(int(length)))

    def ask(self, command, **parameters):
        message = json.dumps([0, 0, f"WebDriver:{command}", parameters]).encode()
        self._stream.write(b"%d:%s" % (len(message), message))
        self._stream.flush()
        _, _, error, result = self._receive()
        assert not error, error
        return result and result.get("value")

    def value(self, script):
        return self.ask("ExecuteScript", script=f"return {script}", args=[])

    def text(self, id_):
        return self.value(f"document.getElementById('{id_}').innerText")

    def on(self, selector, command, **parameters):
        (element,) = self.ask("FindElement", using="css selector", value=selector).values()
        self.ask(f"Element{command}", id=element, **parameters)

    def type(self, selector, text):
        self.value(f"document.querySelector('{selector}').select()")
        self.on(selector, "SendKeys", text=text)

    def load(self, command, **parameters):
        self.ask(command, **parameters)
        wait_for(lambda: self.value("Boolean(window.replay)"))


@pytest.fixture
def firefox(tmp_path):
    program = shutil.which("firefox-esr") or shutil.which("firefox")
    if not program:
        pytest.skip("no Firefox: install it to test the replay page there too")
    (profile := tmp_path / "profile").mkdir()
    lines = (f"user_pref({json.dumps(k)}, {json.dumps(v)});\n" for k, v in PREFERENCES.items())
    (profile / "user.js").write_text("".join(lines))
    port, command = profile / "MarionetteActivePort", ["--headless", "--marionette", "--profile"]
    with subprocess.Popen([program, *command, profile], stdout=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: port.exists() and port.read_text(), process)
            with socket.create_connection(("127.0.0.1", int(port.read_text()))) as connection:
                yield Firefox(connection.makefile("rwb"))
        finally:
            process.terminate()


def test_the_main_paths_work_in_firefox(firefox, varied):
    replay = varied[4].store.replay(4)
    firefox.load("Navigate", url=replay.to_html("page.html").resolve().as_uri())
    assert firefox.value("window.replay.payoffs()") == replay.seek(replay.rounds).payoffs.tolist()

    firefox.type("#round", f"500{ENTER}")
    # Unlike Chromium, Firefox lets letters into a field for numbers.
    firefox.type("#agent", "x")
    assert "There is no agent" in firefox.text("agent-problem")
    firefox.type("#agent", "7")
    *_, standing = replay.story(500, 500, agent=7)
    assert firefox.text("facts").startswith(standing)
    firefox.on("#known button", "SendKeys", text=ENTER)
    other = int(firefox.value("document.activeElement.textContent").strip("× ").split(":")[0])
    assert replay.seek(500).remembered[7, other]

    wait_for(lambda: firefox.value("location.hash") == f"#round=500&agent=7&opponent={other}")
    firefox.load("Refresh")
    assert firefox.text("subject") == f"The story of 7 and {other}"
    assert firefox.text("known-heading").endswith("after round 500")
    firefox.on("#play", "Click")
    wait_for(lambda: firefox.value("window.replay.state().round") > 520)
