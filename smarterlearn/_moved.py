"""Where the classes that released pickles name are today."""

#: From a released module to its classes that moved, each with its present module and name.
MOVED: dict[str, dict[str, str]] = {}
