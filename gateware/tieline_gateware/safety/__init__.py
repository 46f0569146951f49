"""Plain logic that keeps the relay safe when its program is not."""
