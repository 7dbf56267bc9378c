"""The base classes that users subclass, and the built-in ones, which are written in the same way."""
