"""Commands: a class once the evidence for it is enough, and nothing until then."""
