import pytest

from experiments.destin.readouts import backbones, tables


@pytest.mark.parametrize("study", [tables, backbones])
def test_the_tables_of_a_page_are_those_of_its_results(study):
    page = study.PAGE.read_text("utf-8")
    assert study.filled(page) == page
