"""The HTML pages, in a real browser."""

import re
import shutil
import subprocess

import numpy as np
import pytest
import trimesh
from PIL import Image

from bbmc_framework import load_result

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
TITLE = "</script><img src=x onerror=document.title='run'>$data"
CLICK = """<script>
const box = view.getBoundingClientRect();
view.dispatchEvent(new MouseEvent("click", { clientX: box.left + box.width / 2, clientY: box.top + box.height / 2 }));
</script>"""
pytestmark = pytest.mark.skipif(not BROWSER, reason="no Chromium is installed")


def opened(path):
    """The document after its scripts, and the share of its picture that has a colour."""
    flags = ["--headless", "--no-sandbox", "--use-angle=swiftshader", "--enable-unsafe-swiftshader", "--dump-dom"]
    flags += [
        "--disable-background-networking",
        "--window-size=1000,1000",
        f"--user-data-dir={path.parent / 'profile'}",
    ]
    picture = path.with_suffix(".png")
    done = subprocess.run([BROWSER, *flags, f"--screenshot={picture}", path.as_uri()], capture_output=True, timeout=120)
    return done.stdout.decode(), np.mean(np.ptp(np.asarray(Image.open(picture).convert("RGB")), axis=2) > 60)


def test_a_report_draws_its_view_and_keeps_text_as_text(bbmc, tmp_path):
    output = '{ walls = ["*"], streamlines = { points = [[0.0, 0.3]] } }'
    assert (
        bbmc(
            "run", "kovasznay", "-o", "a.html", "-o", "a.nc", title=f'"{TITLE}"', output=output, solver="{ rtol = 0.2 }"
        ).status
        == 0
    )
    document, coloured = opened(tmp_path / "a.html")
    assert 'data-drawn="true"' in document
    assert coloured > 0.005
    assert "<img" not in document
    assert "<h1>&lt;/script&gt;&lt;img src=x onerror=document.title='run'&gt;$data</h1>" in document
    assert "<iframe" in load_result("a.nc")._repr_html_()


def test_a_click_gives_a_point_of_the_wall(bbmc, tmp_path):
    trimesh.creation.box(bounds=[[0, 0, 0], [4, 4, 1]]).export(tmp_path / "box.stl")
    assert bbmc("check", "box.stl", "-o", "a.html").status == 0
    (page := tmp_path / "a.html").write_text(page.read_text("utf-8").replace("</body>", CLICK + "</body>"), "utf-8")
    picked = re.search(r"On flat face \d: <code>at = \[(.*?)\]", opened(page)[0])
    assert float(picked[1].split(",")[2]) == 1
