"""Users' strategies: loading, compiling and recording them."""
