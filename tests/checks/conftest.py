from builders import town  # noqa: F401
