"""How well a link works: scores against the truth, and quality judged blindly."""
