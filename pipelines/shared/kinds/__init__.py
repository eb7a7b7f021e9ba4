"""The kinds of technology. Each module is one: it is named as in a study, and sets `KIND`."""
