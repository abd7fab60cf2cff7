"""Users' own rules: loading, compiling and recording them."""
