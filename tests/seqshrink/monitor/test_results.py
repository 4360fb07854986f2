from experiments.seqshrink.sensors import PAGE, filled


def test_the_tables_on_sensors_are_those_of_the_results():
    page = PAGE.read_text("utf-8")
    assert filled(page) == page
