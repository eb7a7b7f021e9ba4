from installed_demo import demo, from_wheel  # noqa: F401
