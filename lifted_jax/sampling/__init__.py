"""`sample`: starts, scouts, diagnostics and the verdict."""
