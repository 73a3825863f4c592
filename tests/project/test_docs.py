# SPDX-License-Identifier: GPL-3.0-or-later
"""The manual's code runs, and its links lead somewhere."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio import gfdm_lmmse as gl

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def samples(page, language):
    return re.findall(rf"^```(?:{language})\n(.*?)^```", page.read_text(), re.S | re.M)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if samples(page, "python|bash")], ids=lambda page: page.name
)
def test_the_pages_samples_run(page, tmp_path):
    """Python and bash samples run. Those marked sh install, take long or need a radio."""
    program = f'gfdm-lmmse() {{ "{sys.executable}" -m gnuradio.gfdm_lmmse "$@"; }}\n'
    for words in (
        [sys.executable, "-W", "error::UserWarning", "-c", "\n".join(samples(page, "python"))],
        ["bash", "-ec", program + "\n".join(samples(page, "bash"))],
    ):
        result = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        # GNU Radio's log and the commands do not go through Python's warnings.
        assert not re.findall(r"(?im)^.*(?:warning:|:error:).*", result.stdout + result.stderr)


def test_every_link_leads_to_a_file_and_every_public_name_is_described():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    manual = "".join(page.read_text() for page in PAGES)
    assert [name for name in dir(gl) if name not in manual] == []
