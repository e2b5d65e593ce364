"""Where are we, and how sure? It takes what it is given, and judges none of it."""
