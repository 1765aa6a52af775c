"""The paper's three simulation studies."""
