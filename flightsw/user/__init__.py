"""A team's own flight code, in Python, C or C++. See docs/controllers.md and docs/c-code.md."""
