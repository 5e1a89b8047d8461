from pathlib import Path

import shop


def test_the_label_has_the_flavor() -> None:
    label = shop.label()
    print(f"\nsays: red {label}")
    Path("report").mkdir(exist_ok=True)
    Path("report/label.txt").write_text(label)
    assert label.endswith(("mild", "sour"))
