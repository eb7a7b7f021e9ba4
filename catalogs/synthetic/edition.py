"""Which synthetic data this is. Stores of the same edition are kept, whatever code made them."""

EDITION = "0.1.0"  # the last release to change a value; raise it with any change that does
