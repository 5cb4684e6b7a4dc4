"""Run study files through the command line, as a user would, and read what comes out."""

import io
import re
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from html import unescape
from pathlib import Path

import pandas as pd

from rctbayes.cli import main


def command(*words):
    """The exit status, output and messages of `rctbayes WORDS`."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = main([str(word) for word in words])
    return status, out.getvalue(), err.getvalue()


@dataclass
class Written:
    """A report's folder."""

    folder: Path

    @property
    def html(self):
        return (self.folder / "report.html").read_text(encoding="utf-8")

    @property
    def text(self):
        """What a reader sees, on one line."""
        body = self.html.partition("<main>")[2]
        return " ".join(unescape(re.sub(r"<[^>]*>", " ", body)).split())

    def table(self, name):
        return pd.read_csv(self.folder / "tables" / f"{name}.csv")


def run_report(tmp_path, text, *flags):
    """Save `text` as a study file in `tmp_path` and run it. This starts a kernel."""
    (tmp_path / "trial.yaml").write_text(text, encoding="utf-8")
    places = tmp_path / "trial.yaml", "-o", tmp_path / "report"
    status, _, message = command("report", *places, *flags)
    assert status == 0, message
    return Written(tmp_path / "report")


def refusal(tmp_path, text):
    """The message with which a study file is refused before any kernel starts."""
    (tmp_path / "trial.yaml").write_text(text, encoding="utf-8")
    status, _, message = command("report", tmp_path / "trial.yaml", "--check")
    assert status == 1
    return message
