import re
from pathlib import Path

import pytest

from smarterlearn._messages import recorded

PAGE = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text("utf-8")


def blocks(language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", PAGE)


def test_the_tutorials_commands_take_its_file_to_a_paper(run):
    pytest.importorskip("docx")
    python = blocks("python")
    with recorded():
        exec("\n".join([*python[:3], python[-1]]), {})
    text = "".join(blocks("console")).replace("\\\n", "")
    draft, check, report = re.findall(r"\$ smarterlearn (.*)", text)
    run(draft)
    Path("plan.toml").write_text(blocks("toml")[0])
    assert "no problems, no warnings" in run(check).out
    assert "Well-being at 12 weeks" in run(f"{report} --format docx").out
    assert Path("paper/report.docx").exists()
