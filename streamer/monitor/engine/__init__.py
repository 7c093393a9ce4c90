"""The engine, which takes bars through lists of stages. It knows no rule of its own."""
