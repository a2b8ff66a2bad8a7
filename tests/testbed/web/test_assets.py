import shutil
from importlib import util
from pathlib import Path

import pytest

from radios.errors import BadInput
from testbed.web.assets import load_assets


def test_an_altered_chart_library_is_not_served(tmp_path, monkeypatch):
    assert b"uPlot" in load_assets()["/vendor/uplot.iife.min.js"].content
    copy = shutil.copytree(Path(util.find_spec("youplot").origin).parent, tmp_path / "youplot")
    with (copy / "vendor/uplot.iife.min.js").open("a") as script:
        script.write("// altered")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(BadInput, match="not as uPlot released it"):
        load_assets()
