"""What readers and stages stand on: storage, space, and running blocks on workers."""
