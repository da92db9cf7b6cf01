import re
import shutil

import pytest

from tests.manual import PAGES, blocks_of, first_line_not_printed, pictures_of, run_examples


@pytest.mark.parametrize(
    "page", [page for page in PAGES if {"console", "python"} & dict(blocks_of(page)).keys()], ids=lambda page: page.name
)
def test_examples_run(page, request):
    if "c" in dict(blocks_of(page)) and not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    run_examples(page, lambda: request.getfixturevalue("data"))
    assert [file for file in pictures_of(page).values() if not file.exists()] == []


def test_shown_output_is_compared_by_its_words_numbers_and_order():
    printed = "ekf   0.354  never\npi 1,300 s\nDone in 0.21 s. Results: out"
    assert first_line_not_printed("ekf 0.355 ...\n...\nDone in 3.0 s. Results: out", printed) is None
    assert first_line_not_printed("ekf 0.4 never", printed) == "ekf 0.4 never"
    assert first_line_not_printed("ukf 0.354 never", printed) == "ukf 0.354 never"
    assert first_line_not_printed("pi 1,300 s\nekf ...", printed) == "ekf ..."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)# ]*)#?([^) ]*)[^)]*\)", page.read_text(encoding="utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
