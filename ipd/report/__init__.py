"""Sets results against the paper's claims, and against each other."""
