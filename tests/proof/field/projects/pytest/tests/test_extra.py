import shop


def test_the_label_is_one_line() -> None:
    print(f"\nsays: {__name__}")
    assert "\n" not in shop.label()
