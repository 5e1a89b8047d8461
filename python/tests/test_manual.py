import re
from pathlib import Path


def test_the_examples_of_the_manual_run_in_their_order(here):
    page = (Path(__file__).parents[2] / "docs/import-ox.md").read_text()
    here.write("train.csv", "1\n2\n")
    here.write("main.py", "\n".join(re.findall(r"(?ms)^```python\n(.*?)^```", page)))
    printed = here.python("main.py")
    assert printed.startswith("0.03 its first result\n") and "params changed: rate 0.01 → 0.02" in printed
    for line in re.findall(r"(?m)^ox ([^#\n]+)", page):
        here.ox(*line.split())
    assert (here.path / "before.pkl").exists()
